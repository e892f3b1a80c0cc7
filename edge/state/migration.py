"""Migrates saved monitors to new bundles, or to a part that has been repaired or replaced."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from edge.bundle.reader import DELAMINATION
from edge.forecast.drift import DriftHistory
from edge.forecast.trigger import Trigger
from edge.ops.fixed_point import FINE_BITS, INT32_MAX, LOG_BITS, MAX_TICKS, ONE
from edge.pipeline import Pipeline
from edge.state.checkpoint import Entry, Json
from edge.state.journal import Journal
from edge.state.layout import SECTIONS, Section, State, check_fields, check_names, with_defaults
from edge.state.metadata import describe, same_program
from firmware_bridge import units
from firmware_bridge.columns import key
from firmware_bridge.errors import BoardlifeError

REPAIR, REPLACEMENT = "repair", "replacement"


def _pace(old: Json, pipeline: Pipeline) -> float | None:
    """New ticks in an old one; None where the ages do not compare."""
    conversion = units.conversion(old["unit"], pipeline.spec.unit)
    return conversion and conversion[0] * pipeline.spec.ticks_per_unit / old["ticks"]


def pair(pipelines: Sequence[Pipeline], entries: Sequence[Entry]) -> list[Entry | None]:
    """Each monitor's entry: of the same bundle, or else of the same part under its name, or else the only such."""

    def same_part(pipeline: Pipeline, entry: Entry) -> bool:
        old = entry.notes["metadata"]
        alike = old["kind"] == pipeline.spec.kind and _pace(old, pipeline) is not None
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
    paces = (
        (entry, _pace(entry.notes["metadata"], pipeline))
        for entry in entries
        if entry.notes.get("reset") != REPLACEMENT
    )
    ages = (round(entry.state.get("clock", {}).get("age", 0) * pace) for entry, pace in paces if pace)
    return max(ages, default=0)


def saved_trigger(state: State) -> Trigger:
    """The trigger and the history of a saved monitor, without its bundle. Raises FormatError."""
    trigger = Trigger(ONE)
    fresh = trigger.save()
    own = with_defaults(state, fresh)
    check_fields(own, fresh)
    trigger.restore(own)
    return trigger


def _history(old: Json, saved: State, pipeline: Pipeline, pace: float, age: int) -> State:
    """The trigger's sections, with the index restated against the new limits. The next settled sample forecasts."""
    before, after = saved_trigger(saved), Trigger(ONE)
    for then, hi in before.history.up_to(MAX_TICKS + 1, 0)[:-1]:
        after.history.offer(min(round(then * pace), age), min(max(_restated(hi, old, pipeline), 0), ONE))
    after.since = min(round(before.since * pace), age)
    return after.save()


def _restated(hi: int, old: Json, pipeline: Pipeline) -> int:
    """An index against the new bundle's limits."""
    (start, limit), spec = old["index"], pipeline.spec
    share: float = (start + hi / ONE * (limit - start) - spec.start) / (spec.limit - spec.start)
    return min(max(round(share * ONE), -INT32_MAX), INT32_MAX)


def _drift_history(old: Json, saved: Section | None, state: State, pipeline: Pipeline, pace: float) -> None:
    """Fill in the drift forecaster's history: from its own, or else from the trigger's, which is already restated."""
    history, trigger = DriftHistory(), saved_trigger(state)
    if saved:
        for then, hi, looks in zip(saved["ages"], saved["levels"], saved["looks"]):
            if looks:
                history.add(round(then * pace), _restated(hi, old, pipeline), looks)
    else:
        for then, hi in trigger.history.up_to(MAX_TICKS + 1, 0)[:-1]:
            history.add(then, hi)
    state["drift"].update(history.save(), since=round(saved["since"] * pace) if saved else trigger.since)


def _damages(old: Json, new: Json, state: State, pipeline: Pipeline) -> list[str]:
    """Returns the mechanisms whose damage could not be kept."""
    assert pipeline.wear
    shown = state["indicator"]
    wholes = shown["outputs"][-len(old["laws"]) :]  # the damages are a wear bundle's last outputs
    sums = [(whole << FINE_BITS) + rest for whole, rest in zip(wholes, shown["damage_fractions"])]
    saved = {
        (name, law): (level, *own) for (name, law, level), *own in zip(old["laws"], sums, state["rate"]["unwatched"])
    }
    found = [saved.get((name, law)) for name, law, _ in new["laws"]]
    changes = [
        2.0 ** min((level - own[0]) / (1 << LOG_BITS), 99) if own else 0.0
        for (_, _, level), own in zip(new["laws"], found)
    ]
    pipeline.add_damages([round(own[1] * change) if own else 0 for own, change in zip(found, changes)])
    pipeline.wear.unwatched = [own[2] if own else pipeline.indicator.age for own in found]
    return [name for (name, _, _), own in zip(new["laws"], found) if not own]


def _migrate(entry: Entry, pipeline: Pipeline, folder: str) -> str:
    """Returns what was kept and what was not, in words."""
    old, new, state = entry.notes["metadata"], describe(pipeline.bundle, pipeline.spec), pipeline.save()
    saved, pace = with_defaults(entry.state, state), _pace(old, pipeline) or 1.0
    check_names(saved, state)
    age, same = min(round(saved["clock"]["age"] * pace), MAX_TICKS), same_program(old, pipeline.bundle) and pace == 1
    if same:
        state.update({name: section for name, section in saved.items() if SECTIONS[name].follows_program})
    elif pipeline.spec.kind == DELAMINATION and entry.notes.get("reset") != REPAIR:
        raise BoardlifeError(
            f"{folder}: {pipeline.name} has a new model, which cannot take over the readings of its sensors when new: "
            "run the old bundle, or `boardlife reset` if the part is new"
        )
    else:  # the clock keeps its place in a log, and the intake its counts
        clock, intake = saved["clock"], saved["intake"]
        last = min(max(round(clock["last"] * pace), -MAX_TICKS), MAX_TICKS)
        state["clock"].update(age=age, holes=clock["holes"], kind=clock["kind"], last=last)
        intervals = [min(round(interval * pace), MAX_TICKS) for interval in clock["intervals"]]
        state["clock"].update(intervals=intervals, next=clock["next"])  # without them, time switched off would be age
        state["intake"].update(samples=intake["samples"], gaps=intake["gaps"])
    state.update(_history(old, saved, pipeline, pace, age))
    if "drift" in state:
        _drift_history(old, entry.state.get("drift"), state, pipeline, pace)
    baseline, scale = saved["baseline"], new["gain"] / old["gain"] if old["gain"] else 0.0
    state["baseline"].update(
        left=round(baseline["left"] * pace),
        sum=round(baseline["sum"] * scale),
        count=baseline["count"],
        offset=round(baseline["offset"] * scale),
    )
    pipeline.restore(state)
    kept, lost = ["age", "history", *["baseline"] * bool(baseline["offset"])], ["the last forecast"]
    if pipeline.wear:
        changed = [] if same else _damages(old, new, saved, pipeline)
        kept += ["damage"] * (len(changed) < len(new["laws"]))
        lost += [f"the damage by {', '.join(changed)}, which is estimated from its new rate"] * bool(changed)
    if not same:
        lost.append("the open cycles and the recent rate" if pipeline.wear else "the index's window, which fills again")
    return f"a new bundle takes over from {entry.name}. Kept: {', '.join(kept)}. Not kept: {'; '.join(lost)}"


def take_over(entry: Entry, pipeline: Pipeline, folder: str) -> str:
    """From an entry of another bundle, or one that has been reset. Returns what there is to say of it."""
    reset, said = entry.notes.get("reset"), ""
    if reset == REPLACEMENT:
        pipeline.journal = Journal(entry.notes["journal"])
        return ""
    if entry.checksum == pipeline.bundle.checksum:
        pipeline.restore(entry.state)
    else:
        said = _migrate(entry, pipeline, folder)
    old, age = entry.notes["metadata"], pipeline.indicator.age
    pipeline.journal = Journal(entry.notes["journal"] if old["unit"] == pipeline.spec.unit else None)
    if reset == REPAIR:
        pipeline.forget_index()
        state = pipeline.save()
        state["trigger"]["since"] = age  # its new life begins now
        state.get("drift", {})["since"] = age
        pipeline.restore(state)
    return said
