"""When a forecast is withheld: during a cooling or throttling alarm, and when the index contradicts the prior."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.tables import Wander
from edge.forecast import prior
from edge.forecast.forecaster import RulEstimate
from edge.health.alarms import SENSOR


def withhold_if_unfounded(
    estimate: RulEstimate, alarms: Sequence[str], hi: int | None = None, lived: int = 0, wander: Wander | None = None
) -> RulEstimate:
    """Return the estimate, or else one with no life and the reason. An observed end of life always stands.

    `alarms` are the kinds that stand. `hi` is the index, or None while it is too provisional to test a prior against.
    `lived` is the ticks since new or since the last repair, and `wander` is the bundle's.
    """
    fault = next((kind for kind in alarms if kind != SENSOR), None)
    if fault and estimate.method != "observed":
        return RulEstimate(None, None, "none", f"no forecast holds while a {fault} alarm stands")
    prior_life = estimate.life if estimate.method == "prior" else None
    if prior_life and hi is not None and prior.is_contradicted(hi, lived, prior_life, wander):
        reason = "the index is too high for the prior, and shows no trend"
        return RulEstimate(None, None, "none", reason, contradicts_prior=True)
    return estimate
