"""Chooses the inputs among the evidence, and fits their gains: a Foster network with fixed time constants."""

from __future__ import annotations

import math
from collections.abc import Sequence

from edge.learn import names, rules
from edge.learn.alarms import HEALTHY_THROTTLING
from edge.learn.algebra import Vector, covariance, deviation, dot, mean, nonnegative, quantile
from edge.learn.evidence import SINCE_START, TAUS_S, TEMPERATURE, Evidence
from edge.learn.plan import AMBIENT, CANDIDATE
from firmware_bridge.typed import NamedTuple

Rows = Sequence[Vector]
_FEWEST_ROWS = 8  # that can show what an input does
_MAD_TO_DEVIATION = 1.4826


class Reference(NamedTuple):
    """The temperature is the offset, plus each stage times its gain."""

    offset: float
    gains: dict[int, float]  # by the stage's field in a row

    def at(self, row: Vector) -> float:
        """The temperature for a row of the evidence."""
        return self.offset + sum(gain * row[field] for field, gain in self.gains.items())


class Fit(NamedTuple):
    """A reference, and how it came about."""

    reference: Reference
    inputs: list[int]  # places among the plan's columns, with any ambient last
    left: dict[str, str]  # the other columns, and why
    rows: Rows  # that it was fitted to
    error: float  # °C RMS, on held-out blocks


def readings(evidence: Evidence, rows: Rows, place: int) -> list[float]:
    """A column in each row, by its fastest stage."""
    field = evidence.stages_of(place)[0]
    return [row[field] for row in rows]


def _fit(evidence: Evidence, rows: Rows, inputs: Sequence[int]) -> Reference:
    """No gain is negative, and the chip follows its room degree for degree unless the rows show otherwise."""
    stages = [(field, evidence.plan.parts[i] == AMBIENT, i) for i in inputs for field in evidence.stages_of(i)]
    temps, columns = [row[TEMPERATURE] for row in rows], [[row[field] for row in rows] for field, _, _ in stages]
    gram = [[covariance(a, b) for b in columns[: i + 1]] for i, a in enumerate(columns)]
    gram = [[gram[max(i, j)][min(i, j)] for j in range(len(gram))] for i in range(len(gram))]
    moments = [covariance(column, temps) for column in columns]
    for i, (_, is_room, place) in enumerate(stages):
        gram[i][i] += rules.RIDGE * (1.0 if is_room else deviation(readings(evidence, rows, place)) ** 2 or 1.0)
        if is_room:
            gram[i] = [value + rules.AMBIENT_PULL * other[1] for value, other in zip(gram[i], stages)]
            moments[i] += rules.AMBIENT_PULL
    gains = nonnegative(gram, moments)
    offset = mean(temps) - dot(gains, [mean(column) for column in columns])
    return Reference(offset, {field: gain for (field, _, _), gain in zip(stages, gains) if gain})


def _held_out_error(evidence: Evidence, rows: Rows, inputs: Sequence[int], bursts: bool = False) -> float:
    """On blocks left out in turn. With `bursts`, a block that holds all the last input's movement stays in."""
    folds, squares = min(rules.FOLDS, len(rows)), 0.0
    for fold in range(folds):
        start, stop = (len(rows) * edge // folds for edge in (fold, fold + 1))
        fitted: Rows = [*rows[:start], *rows[stop:]] or rows
        if bursts:
            seen, whole = (deviation(readings(evidence, own, inputs[-1])) for own in (fitted, rows))
            fitted = rows if seen < 0.3 * whole else fitted
        reference = _fit(evidence, fitted, inputs)
        squares += sum((row[TEMPERATURE] - reference.at(row)) ** 2 for row in rows[start:stop])
    return math.sqrt(squares / len(rows))


def _was_throttled(evidence: Evidence, rows: Rows, place: int) -> bool:
    """Whether the chip said so, or ran slower when busy and hottest than when busy and cooler."""
    if evidence.throttled_s + evidence.tripped_s > HEALTHY_THROTTLING * evidence.learned_s:
        return True
    if load := rules.watched_columns(evidence.plan.columns[1:]).get("load"):
        loads = readings(evidence, rows, evidence.plan.columns.index(load))
        busy = 0.8 * quantile([own for own in loads if own == own] or [0.0], 0.99)
        rows = [row for row, own in zip(rows, loads) if not own < busy] or rows
    speeds = readings(evidence, sorted(rows, key=lambda row: row[TEMPERATURE]), place)
    fifth = max(len(speeds) // 5, 1)
    return mean(speeds[-fifth:]) < rules.SLOWED * mean(speeds[:fifth])


def _why_unfit(evidence: Evidence, all_rows: Rows, place: int) -> str:
    """Why a column cannot be an input; empty if it may."""
    column, field = evidence.plan.columns[place], evidence.stages_of(place)[0]
    rows = [row for row in all_rows if not math.isnan(row[field])]
    if 2 * len(rows) <= len(all_rows):
        return "mostly empty" if rows else "empty"
    if evidence.plan.parts[place] == AMBIENT:
        return ""
    values, temps = readings(evidence, rows, place), [row[TEMPERATURE] for row in rows]
    spare, ordered = rules.outliers(len(values)), sorted(values)
    low, high = ordered[spare], ordered[-1 - spare]
    if not rules.has_moved(column, low, high):
        return "hardly moved" if evidence.lows[place] < evidence.highs[place] else "constant"
    if len(rows) < _FEWEST_ROWS:
        return "too few samples"
    if rules.is_source(column):
        return ""
    steps = [after - before for before, after in zip(values, values[1:])]
    if rules.is_counter(sum(step > 0 for step in steps), sum(step < 0 for step in steps), len(values)):
        return "a counter"
    correlation = covariance(values, temps) / (deviation(values) * deviation(temps) or math.inf)
    if rules.follows_temperature(column, low, high, correlation):
        return "follows the temperature"
    return "throttled" if names.names_frequency(column) and _was_throttled(evidence, rows, place) else ""


def _select(evidence: Evidence, rows: Rows, waiting: list[int], ambient: list[int]) -> tuple[list[int], float]:
    """Forward selection. Loads and powers go first, so that what merely comes with them does not take their place."""
    chosen, error = list(ambient), _held_out_error(evidence, rows, ambient)
    for sources, worth in ((True, rules.SOURCE_WORTH), (False, rules.OTHER_WORTH)):
        while own := [i for i in waiting if i not in chosen and rules.is_source(evidence.plan.columns[i]) == sources]:
            least, best = min((_held_out_error(evidence, rows, [*chosen, i], sources), i) for i in own)
            if least >= worth * error:
                break
            chosen, error = [*chosen, best], least
    return sorted(chosen), error


def _complete(evidence: Evidence, rows: Rows, places: Sequence[int]) -> Rows:
    fields = [evidence.stages_of(place)[0] for place in places]
    return [row for row in rows if not any(math.isnan(row[field]) for field in fields)]


def _without_strays(rows: Rows, reference: Reference) -> Rows:
    errors = [abs(row[TEMPERATURE] - reference.at(row)) for row in rows]
    far = max(rules.STRAY_C, rules.STRAY_DEVIATIONS * _MAD_TO_DEVIATION * quantile(errors, 0.5))
    kept = [row for row, error in zip(rows, errors) if error <= far]
    return kept if len(kept) >= (1 - rules.MOST_STRAY) * len(rows) else rows


def fit_reference(evidence: Evidence) -> Fit:
    """From evidence with a row or more. With no input and no ambient the reference is a constant."""
    plan, table = evidence.plan, evidence.table()
    settled = [row for row in table if row[SINCE_START] >= 2 * TAUS_S[-1]]  # a board starts as warm as it was left
    rows: Rows = settled if 2 * len(settled) >= len(table) else table
    reasons: dict[int, str] = {}
    usable: list[int] = []
    for place in evidence.filtered:
        enough = 2 * len(_complete(evidence, rows, [*usable, place])) > len(rows)
        reasons[place] = _why_unfit(evidence, rows, place) or "mostly empty" * (not enough)
        usable += [place] * (not reasons[place])
    common = _complete(evidence, rows, usable)
    swings = [deviation(readings(evidence, common, place)) for place in usable]
    reasons |= {usable[i]: "hardly moved" for i in rules.idle_rails([plan.columns[i] for i in usable], swings)}
    waiting, ambient = ([i for i in plan.places(part) if not reasons[i]] for part in (CANDIDATE, AMBIENT))
    inputs, error = _select(evidence, common, waiting, ambient)
    rows = _complete(evidence, rows, inputs)
    reference = _fit(evidence, _without_strays(rows, _fit(evidence, rows, inputs)), inputs)
    left = {plan.columns[i].name: reason or "no better a fit" for i, reason in reasons.items() if i not in inputs}
    return Fit(reference, inputs, left | plan.left, rows, error)
