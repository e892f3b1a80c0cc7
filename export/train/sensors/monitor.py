"""Trains the sensor monitor, from a run-to-failure table to a bundle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.learn.seal import seal
from export.arrays import Array
from export.datasets.units import Unit, UnitTable
from export.parallel import run_all
from export.train.forecast.rul_table import calibrate, with_rul
from export.train.sensors.features import Features, fit_features
from export.train.sensors.networks import MEMBERS, Network, fit_network, mean_network, split
from export.train.sensors.program import lower_monitor
from export.train.sensors.selection import select
from export.train.settings import Forecasting, Trained, make_spec
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import format_age

MIN_UNITS, _FEW_UNITS = 3, 10
_HORIZON = 0.6  # of the median life: before that, most units show no wear yet
_PROBED_UNITS = 40
_MIN_WIDENING = 1.25

LeftOut = Sequence[tuple[Unit, Network]]  # each unit, with the member that never saw it


def require_failures(table: UnitTable, needed: int) -> None:
    """Raise BoardlifeError unless this many units have failed."""
    if (count := sum(unit.failed for unit in table.units)) < needed:
        raise BoardlifeError(
            f"{table.name}: it takes {needed} units that ran to failure, and it has {count}: check --unit"
        )


def default_horizon(table: UnitTable) -> float:
    """A round share of the median life."""
    return float(f"{_HORIZON * np.median([unit.end for unit in table.units if unit.failed]):.2g}")


def _estimates(left_out: LeftOut, features: Features) -> Array:
    return np.concatenate([member.predict(features.of(unit)) for unit, member in left_out])


def _rmse(left_out: LeftOut, estimates: Array) -> float:
    truths = np.concatenate([np.minimum(unit.remaining, member.horizon) for unit, member in left_out])
    return float(np.sqrt(np.mean((estimates - truths) ** 2)))


def _influences(left_out: LeftOut, features: Features) -> Array:
    """Each sensor's share of how far the estimate moves when one sensor at a time is kept from the indices."""
    usual, moves = _estimates(left_out, features), []
    for others in 1 - np.eye(len(features.projection)):
        blinded = replace(features, projection=features.projection * others[:, None])
        moves.append(np.abs(_estimates(left_out, blinded) - usual).mean())
    return np.asarray(np.array(moves) / (sum(moves) or 1.0))


def _widening(left_out: LeftOut, features: Features, influences: Array) -> float:
    """How many times the error grows when the most influential third of the sensors have failed."""
    failed = np.argsort(np.argsort(-influences)) < math.ceil(len(influences) / 3)
    damaged = [(replace(unit, readings=np.where(failed, np.nan, unit.readings)), member) for unit, member in left_out]
    usual, worse = (_rmse(own, _estimates(own, features)) for own in (left_out, damaged))
    return min(max(worse / usual, _MIN_WIDENING), 10.0)


def _describe_conditions(table: UnitTable, features: Features) -> str:
    regimes = len(features.regimes.centres)
    return f"{', '.join(c.name for c in table.conditions)}: " + (f"{regimes} regimes" if regimes > 1 else "continuous")


def train_sensors(table: UnitTable, horizon: float | None, settings: Forecasting, warn: Warn) -> Trained:
    """A monitor whose estimate stops at `horizon`. Raises BoardlifeError if too few units or no sensors are usable."""
    require_failures(table, MIN_UNITS)
    table, regimes, dropped = select(table, warn)
    require_failures(table, MIN_UNITS)
    horizon, features = horizon or default_horizon(table), fit_features(table.units, regimes)
    folds = split(table.units, MEMBERS)
    jobs = [(known, features, horizon, seed) for seed, (known, _) in enumerate(folds)]
    members = run_all(fit_network, jobs, "training", spread=False)
    left_out = [(unit, member) for (_, fold), member in zip(folds, members) for unit in fold]
    if len(left_out) < _FEW_UNITS:
        warn(
            f"{table.name}: only {len(left_out)} units ran to failure: the estimate is rough, and so are its intervals"
        )
    estimates, truths = _estimates(left_out, features), np.concatenate([unit.remaining for unit, _ in left_out])
    owners = np.repeat(np.arange(len(left_out)), [len(unit.ages) for unit, _ in left_out])
    probed = left_out[:: math.ceil(len(left_out) / _PROBED_UNITS)]
    influences = _influences(probed, features)
    widening = _widening(probed, features, influences)

    period = float(np.median(np.concatenate([np.diff(np.unique(unit.ages)) for unit in table.units])))
    ticks_per_unit = 10.0 ** math.floor(math.log10(1e8 / max(unit.end for unit in table.units)))
    spec = make_spec(table.time.unit, table.time.name, ticks_per_unit, period, settings)._replace(
        start=horizon, limit=0.0
    )
    network = mean_network(members)
    model = network.to_onnx()
    bundle = lower_monitor(table, features, network, model, spec)

    horizon_text, error_text = (
        format_age(age, spec.unit or spec.column) for age in (horizon, float(f"{_rmse(left_out, estimates):.3g}"))
    )
    notes = {
        "indicator": f"remaining life from {len(table.sensors)} sensors, up to a horizon of {horizon_text}",
        "units": f"{len(left_out)} that failed, of {len(table.units)}",
        "conditions": _describe_conditions(table, features) if table.conditions else "",
        "dropped": dropped,
        "driven by": ", ".join(f"{table.sensors[i].name} {100 * influences[i]:.0f} %" for i in np.argsort(-influences)),
        "left-out RMSE": f"{error_text}, with the truth capped at the horizon",
        "a failed sensor": f"widens the interval {widening:.3g} times",
    }
    bundle = bundle._replace(info={name: text for name, text in notes.items() if text})
    intervals = calibrate(estimates, truths, owners, settings.level)
    return Trained(seal(with_rul(bundle, bundle.outputs[0], intervals, widening)), model)
