"""Adds a forecaster to a bundle, and calibrates it on units that it has not seen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from edge.bundle.reader import Bundle
from edge.bundle.tables import BANDS, EXPERTS, FACTOR_ONE, Library, Network
from edge.forecast import blend, similarity, trend
from edge.forecast.drift import is_forecast_by_drift
from edge.forecast.forecaster import MIN_UNITS, units_needed
from edge.learn.seal import seal
from edge.ops.fixed_point import ONE
from export.train.forecast import network, priors, weights
from export.train.forecast.calibration import ForecastError, calibrate, tolerance_factors
from export.train.forecast.courses import Course, Example, step_examples, warn_of_unfailed
from export.train.forecast.library import CURVE_BYTES, Shape, completed, make_library, representatives, shape_of
from export.train.settings import Forecasting, Trained
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

_UNITS_LEFT_OUT, _NETWORK_FOLDS = 30, 4
_SPARE_BYTES = 220  # for notes still to come, wider integers and padding
_BLEND_BYTES = 2 * BANDS * len(EXPERTS) + 160
_UNFAILED = {"dtw": "are not in the library", "auto": "serve as far as they went", "trend": "serve as far as they went"}


def _left_out(courses: Sequence[Course]) -> Iterator[tuple[int, list[Example]]]:
    failed = [i for i, course in enumerate(courses) if course.life]
    for place in np.unique(np.linspace(0, len(failed) - 1, _UNITS_LEFT_OUT * bool(failed)).round().astype(int)):
        yield failed[place], step_examples(courses[failed[place]])


def _unseen_share(courses: Sequence[Course]) -> float:
    """The share of units whose end was not seen. Those that did fail are the quick ones, and no fair sample."""
    return sum(course.life is None for course in courses) / len(courses)


def _with_network(trained: Trained, courses: Sequence[Course]) -> tuple[Trained, list[Network | None]]:
    """And for each course, a network that has not seen it."""
    assert trained.bundle.spec
    rows = [network.examples(course, trained.bundle.spec.z) for course in courses]
    folds = [[own for i, own in enumerate(rows) if i % _NETWORK_FOLDS != fold] for fold in range(_NETWORK_FOLDS)]
    unseen = [network.as_fixed_point(network.fit(fold)) for fold in folds]
    fitted = network.fit(rows)
    if fixed := network.as_fixed_point(fitted):
        model = network.as_onnx(fitted)
        note = f"NAR network, within {network.max_error(model, fixed, np.vstack(rows)):.1g} of ONNX Runtime"
        bundle = trained.bundle._replace(network=fixed, info=trained.bundle.info | {"trend": note})
        trained = replace(trained, bundle=bundle, trend=model)
    return trained, [unseen[i % _NETWORK_FOLDS] for i in range(len(courses))]


def _curves_that_fit(bundle: Bundle, shape: Shape, settings: Forecasting) -> int:
    """How many curves the byte budget leaves room for."""
    smallest = bundle._replace(library=make_library([shape], 0.5), calibration=calibrate([], settings.level))
    needed = seal(smallest).size + _SPARE_BYTES + _BLEND_BYTES * (settings.method == "auto")
    if settings.max_bytes < needed:
        raise BoardlifeError(f"--max-bytes {settings.max_bytes} leaves no room for a curve: give {needed} or more")
    return 1 + (settings.max_bytes - needed) // CURVE_BYTES


def _similarity_errors(others: Library, unit: int, steps: Sequence[Example]) -> Iterator[ForecastError]:
    for points, since, left in steps:
        if own := similarity.progress(others, points, since):
            found = similarity.match(others, own)
            life = own.lived * similarity.quantile(found.ratios, others.quantile) >> similarity.RATIO_BITS
            yield ForecastError(unit, own.band, np.log(left / max(life, 1)), found.distance)


def _with_similarity(bundle: Bundle, courses: Sequence[Course], settings: Forecasting) -> Bundle:
    unseen, courses = _unseen_share(courses), [course for course in courses if course.life]
    shapes = list(map(shape_of, courses))
    kept = representatives(shapes, _curves_that_fit(bundle, shapes[0], settings), by_life=False)

    def residuals(quantile: float) -> list[ForecastError]:
        libraries = ((u, steps, [shapes[i] for i in kept if i != u]) for u, steps in _left_out(courses))
        return [
            residual
            for unit, steps, others in libraries
            if others
            for residual in _similarity_errors(make_library(others, quantile), unit, steps)
        ]

    guarded = settings.guarded and settings.quantile < 0.5
    middle = tolerance_factors(residuals(settings.quantile), settings.quantile) if guarded else [FACTOR_ONE] * BANDS
    return bundle._replace(
        library=make_library([shapes[i] for i in kept], settings.quantile),
        calibration=calibrate(residuals(0.5), settings.level, unseen=unseen)._replace(middle=middle),
        info=bundle.info | {"library": f"{len(kept):,} of {len(courses):,} failed units' curves"},
    )


def _with_trend(
    bundle: Bundle, courses: Sequence[Course], unseen: Sequence[Network | None], settings: Forecasting
) -> Bundle:
    assert bundle.spec
    residuals = [
        ForecastError(unit, round(points[-1][1] * (BANDS - 1) / ONE), np.log(left / max(made.life.middle, 1)))
        for unit, steps in _left_out(courses)
        for points, _, left in steps
        if (made := trend.forecast(unseen[unit], points, bundle.spec.z))
    ]
    calibration = calibrate(residuals, settings.level, settings.quantile, _unseen_share(courses))
    if calibration.units < MIN_UNITS and is_forecast_by_drift(bundle):  # its posterior is better than an assumption
        return bundle
    return bundle._replace(calibration=calibration)


def _with_blend(
    bundle: Bundle, courses: Sequence[Course], unseen: Sequence[Network | None], settings: Forecasting
) -> Bundle:
    assert bundle.spec
    z, begun = bundle.spec.z, list(map(shape_of, courses))
    whole = {i: shape for i, shape in enumerate(completed(begun)) if shape}
    shapes = list(whole.values())
    chosen = representatives(shapes, _curves_that_fit(bundle, shapes[0], settings), by_life=True)
    kept, rows, distances = [list(whole)[i] for i in chosen], [], []
    for unit, steps in _left_out(courses):
        others = [i for i in kept if i != unit]
        if not any(courses[i].life for i in others):
            continue
        library = make_library(list(filter(None, completed([begun[i] for i in others]))), 0.5)
        for points, since, left in steps:
            if forecasts := blend.expert_forecasts(library, unseen[unit], points, since, z, bundle.version):
                rows.append([unit, forecasts.band, left / (left + points[-1][0]), *(np.log(left) - forecasts.logs)])
                distances.append(forecasts.match.distance)
    table = np.array(rows).reshape(-1, 3 + len(EXPERTS))
    experts = weights.ExpertErrors(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 3:], table[:, 2])
    residuals = list(map(ForecastError, experts.units, experts.bands, weights.left_out_errors(experts), distances))
    fitted = weights.fit_weights(experts)
    shares = sorted(zip(fitted[1:-1].mean(axis=0), EXPERTS), reverse=True)
    notes = {
        "library": f"{len(kept):,} of {len(courses):,} units' curves",
        "blend": ", ".join(f"{name} {share:.0%}" for share, name in shares if share >= 0.05),
    }
    return bundle._replace(
        library=make_library([whole[i] for i in kept], 0.5),
        calibration=calibrate(residuals, settings.level, settings.quantile, _unseen_share(courses)),
        blend=weights.as_blend(fitted),
        info=bundle.info | notes,
    )


def _with_interval_note(bundle: Bundle, level: float, warn: Warn) -> Bundle:
    units, needed = bundle.calibration.units if bundle.calibration else 0, units_needed(level)
    note = f"calibrated on {units} units, each left out"
    if units < needed:
        made = "extrapolated from their errors" if units >= MIN_UNITS else "assumed"
        note = f"{made}: too few units"
        warn(
            f"too few failed units to calibrate {100 * level:g} % intervals ({units}, of {needed} needed): "
            f"they are {made}"
        )
    return bundle._replace(info=bundle.info | {"intervals": note})


def with_forecaster(
    trained: Trained, courses: Sequence[Course], where: str, settings: Forecasting, warn: Warn
) -> Trained:
    """Add a prior and a calibrated forecaster, and seal the bundle. With no courses, the board learns the trend alone.

    `where` names the courses in warnings. Raises BoardlifeError for settings that cannot be met.
    """
    trained = replace(trained, bundle=priors.with_prior(trained.bundle, courses, settings))
    warn_of_unfailed(courses, where, _UNFAILED[settings.method], warn)
    bundle, courses = trained.bundle, [course for course in courses if course.life != 0]
    if courses:
        if settings.method == "dtw":
            bundle = _with_similarity(bundle, courses, settings)
        else:
            trained, unseen = _with_network(trained, courses)
            blended = settings.method == "auto" and any(course.life for course in courses)
            bundle = (_with_blend if blended else _with_trend)(trained.bundle, courses, unseen, settings)
        bundle = _with_interval_note(bundle, settings.level, warn)
    return replace(trained, bundle=seal(bundle))
