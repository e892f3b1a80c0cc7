"""Migrates saved monitors to new bundles, or to a part that has been repaired or replaced."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from edge.bundle.reader import DELAMINATION
from edge.forecast.drift import DriftHistory
from edge.forecast.trigger import Trigger
from edge.health import baseline
from edge.ops.fixed_point import FINE_BITS, INT32_MAX, LOG_BITS, MAX_TICKS, ONE
from edge.pipeline import Pipeline
from edge.state.checkpoint import Entry, Json
from edge.state.journal import Journal
from edge.state.layout import SECTIONS, Section, State, check_fields, check_names, with_defaults
from edge.state.metadata import describe, same_program
from firmware_bridge import units
from firmware_bridge.columns import key
from firmware_bridge.errors import BoardlifeError

REPAIR, REPLACEMENT, RELEARNING = "repair", "replacement", "relearning"


def _tick_ratio(old: Json, pipeline: Pipeline) -> float | None:
    """The new ticks in an old one; None where the ages do not compare."""
    conversion = units.conversion(old["unit"], pipeline.spec.unit)
    return conversion and conversion[0] * pipeline.spec.ticks_per_unit / old["ticks"]


def pair(pipelines: Sequence[Pipeline], entries: Sequence[Entry]) -> list[Entry | None]:
    """Each monitor's entry: of the same bundle, or else of the same part under its name, or else the only such."""

    def same_part(pipeline: Pipeline, entry: Entry) -> bool:
        old = entry.notes["metadata"]
        alike = old["kind"] == pipeline.spec.kind and _tick_ratio(old, pipeline) is not None
        return alike and (entry.name == pipeline.name or key(old["channel"]) == key(pipeline.bundle.channels[0].name))

    rules: list[Callable[[Pipeline, Entry], bool]] = [
        lambda p, e: (p.bundle.checksum, p.name) == e[:2],
        lambda p, e: p.bundle.checksum == e.checksum,
        lambda p, e: p.name == e.name and same_part(p, e),
        same_part,
    ]
    found: list[Entry | None] = [None] * len(pipelines)
    free = list(entries)
    for rule in rules:
        for i, pipeline in enumerate(pipelines):
            fitting = [] if found[i] else [entry for entry in free if rule(pipeline, entry)]
            if len(fitting) == 1:
                found[i] = fitting[0]
                free.remove(fitting[0])
    return found


def board_age(entries: Sequence[Entry], pipeline: Pipeline) -> int:
    """For a monitor that joins others: the oldest of their ages."""
    ratios = (
        (entry, _tick_ratio(entry.notes["metadata"], pipeline))
        for entry in entries
        if entry.notes.get("reset") != REPLACEMENT
    )
    clocks = ((entry.state.get("operating") or entry.state.get("clock", {}), ratio) for entry, ratio in ratios if ratio)
    ages = (round(clock.get("age", 0) * tick_ratio) for clock, tick_ratio in clocks)
    return max(ages, default=0)


def saved_trigger(state: State) -> Trigger:
    """The trigger and the history of a saved monitor, without its bundle. Raises FormatError."""
    trigger = Trigger(ONE)
    fresh = trigger.save()
    own = with_defaults(state, fresh)
    check_fields(own, fresh)
    trigger.restore(own)
    return trigger


def _history(old: Json, saved: State, pipeline: Pipeline, tick_ratio: float, age: int) -> State:
    """The trigger's sections, with the index restated against the new limits. The next settled sample forecasts."""
    before, after = saved_trigger(saved), Trigger(ONE)
    for then, hi in before.history.up_to(MAX_TICKS + 1, 0)[:-1]:
        after.history.offer(min(round(then * tick_ratio), age), min(max(_restated(hi, old, pipeline), 0), ONE))
    after.since = min(round(before.since * tick_ratio), age)
    return after.save()


def _restated(hi: int, old: Json, pipeline: Pipeline) -> int:
    """An index against the new bundle's limits."""
    (start, limit), spec = old["index"], pipeline.spec
    share: float = (start + hi / ONE * (limit - start) - spec.start) / (spec.limit - spec.start)
    return min(max(round(share * ONE), -INT32_MAX), INT32_MAX)


def _drift_history(old: Json, saved: Section | None, state: State, pipeline: Pipeline, tick_ratio: float) -> None:
    """Fill in the drift forecaster's history: from its own, or else from the trigger's, which is already restated."""
    history, trigger = DriftHistory(), saved_trigger(state)
    if saved:
        for then, hi, weight in zip(saved["ages"], saved["levels"], saved["looks"]):
            if weight:
                history.add(round(then * tick_ratio), _restated(hi, old, pipeline), weight)
    else:
        for then, hi in trigger.history.up_to(MAX_TICKS + 1, 0)[:-1]:
            history.add(then, hi)
    state["drift"].update(history.save(), since=round(saved["since"] * tick_ratio) if saved else trigger.since)


def _carry_damages(old: Json, new: Json, saved: State, pipeline: Pipeline) -> list[str]:
    """Give each mechanism whose law is the same its damage, at the new law's level. Returns the others' names."""
    assert pipeline.wear
    shown = saved["indicator"]
    wholes = shown["outputs"][-len(old["laws"]) :]  # the damages are a wear bundle's last outputs
    sums = [(whole << FINE_BITS) + rest for whole, rest in zip(wholes, shown["damage_fractions"])]
    before = {
        (name, law): (level, damage, ticks)
        for (name, law, level), damage, ticks in zip(old["laws"], sums, saved["rate"]["unwatched"])
    }
    damages, unwatched, lost = [], [], []
    for name, law, level in new["laws"]:
        if (name, law) in before:
            old_level, damage, ticks = before[name, law]
            damages.append(round(damage * 2.0 ** min((level - old_level) / (1 << LOG_BITS), 99)))
            unwatched.append(ticks)
        else:
            damages.append(0)
            unwatched.append(pipeline.indicator.age)
            lost.append(name)
    pipeline.add_damages(damages)
    pipeline.wear.unwatched = unwatched
    return lost


def _carry_counts(saved: State, state: State, tick_ratio: float, age: int) -> None:
    """For a new program: the clock keeps its age and its place in a log, and the intake its counts."""
    clock, intake = saved["clock"], saved["intake"]
    state["clock"].update(
        age=age,
        holes=clock["holes"],
        kind=clock["kind"],
        last=min(max(round(clock["last"] * tick_ratio), -MAX_TICKS), MAX_TICKS),
        # Without the recent intervals, time switched off would count as age.
        intervals=[min(round(interval * tick_ratio), MAX_TICKS) for interval in clock["intervals"]],
        next=clock["next"],
    )
    state["intake"].update(samples=intake["samples"], gaps=intake["gaps"])


def _describe_migration(old_name: str, pipeline: Pipeline, same: bool, had_baseline: bool, lost_laws: list[str]) -> str:
    kept, lost = ["age", "history"], ["the last forecast"]
    if had_baseline:
        kept.append("baseline")
    if pipeline.wear and len(lost_laws) < len(pipeline.wear.unwatched):
        kept.append("damage")
    if lost_laws:
        lost.append(f"the damage by {', '.join(lost_laws)}, which is estimated from its new rate")
    if not same:
        lost.append("the open cycles and the recent rate" if pipeline.wear else "the index's window, which fills again")
    return f"a new bundle takes over from {old_name}. Kept: {', '.join(kept)}. Not kept: {'; '.join(lost)}"


def _migrate(entry: Entry, pipeline: Pipeline, folder: str) -> str:
    """Restore a fresh pipeline from another bundle's entry. Returns a message of what was kept and what was not."""
    old, new = entry.notes["metadata"], describe(pipeline.bundle, pipeline.spec)
    state = pipeline.save()  # fresh, and filled in from `saved` below
    saved = with_defaults(entry.state, state)
    check_names(saved, state)
    tick_ratio = _tick_ratio(old, pipeline) or 1.0
    gain_ratio = new["gain"] / old["gain"] if old["gain"] else 0.0
    age = min(round(saved["clock"]["age"] * tick_ratio), MAX_TICKS)
    same = same_program(old, pipeline.bundle) and tick_ratio == 1

    if same:
        state.update({name: section for name, section in saved.items() if SECTIONS[name].follows_program})
    elif pipeline.spec.kind == DELAMINATION and entry.notes.get("reset") != REPAIR:
        raise BoardlifeError(
            f"{folder}: {pipeline.name} has a new model, which cannot take over the readings of its sensors when new: "
            "run the old bundle, or `boardlife reset` if the part is new"
        )
    else:
        _carry_counts(saved, state, tick_ratio, age)
        if operating := entry.state.get("operating"):  # under stress, `clock` counts equivalent age
            into = {"clock": state.get("operating", state["clock"]), "intake": state["intake"]}
            _carry_counts(saved | {"clock": operating}, into, tick_ratio, round(operating["age"] * tick_ratio))
            age = state["clock"]["age"]
    state.update(_history(old, saved, pipeline, tick_ratio, age))
    if "drift" in state:
        _drift_history(old, entry.state.get("drift"), state, pipeline, tick_ratio)
    state["baseline"] = baseline.rescaled(saved["baseline"], tick_ratio, gain_ratio)
    pipeline.restore(state)

    lost_laws = _carry_damages(old, new, saved, pipeline) if pipeline.wear and not same else []
    return _describe_migration(entry.name, pipeline, same, bool(saved["baseline"]["offset"]), lost_laws)


def restore_entry(entry: Entry, pipeline: Pipeline, folder: str) -> str:
    """Restore a fresh pipeline from an entry of another bundle, or from one that has been reset.

    Returns a message for the user, or "". Raises FormatError for a state that does not fit, and BoardlifeError for one
    that cannot be migrated.
    """
    reset, message = entry.notes.get("reset"), ""
    if reset == REPLACEMENT:
        pipeline.journal = Journal(entry.notes["journal"])
        return ""
    if entry.checksum == pipeline.bundle.checksum:
        pipeline.restore(entry.state)
    else:
        message = _migrate(entry, pipeline, folder)
    old, age = entry.notes["metadata"], pipeline.indicator.age
    pipeline.journal = Journal(entry.notes["journal"] if old["unit"] == pipeline.spec.unit else None)
    if reset in (REPAIR, RELEARNING):
        since = age if reset == REPAIR else pipeline.indicator.trigger.since  # a repaired part's new life begins now
        pipeline.forget_index()
        state = pipeline.save()
        state["trigger"]["since"] = state.get("drift", {})["since"] = since
        pipeline.restore(state)
    return "" if reset == RELEARNING else message
