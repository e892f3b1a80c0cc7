"""Hands saved monitors over to new bundles, or to a part that has been repaired or replaced."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from edge.bundle import DELAMINATION
from edge.fixed import MAX_TICKS, ONE
from edge.forecast.history import History
from edge.forecast.trigger import Trigger
from edge.pipeline import Pipeline
from edge.program import FINE_BITS, LOG_BITS
from edge.state import layout as words
from edge.state.checkpoint import Entry, Json
from edge.state.journal import Journal
from edge.state.metadata import meaning
from firmware_bridge import units
from firmware_bridge.columns import key
from firmware_bridge.errors import BoardlifeError

REPAIR, REPLACEMENT = "repair", "replacement"


def _pace(old: Json, pipeline: Pipeline) -> float | None:
    """New ticks in an old one; None where the ages do not compare."""
    conversion = units.conversion(old["unit"], pipeline.timing.unit)
    return conversion and conversion[0] * pipeline.timing.ticks_per_unit / old["ticks"]


def pair(pipelines: Sequence[Pipeline], entries: Sequence[Entry]) -> list[Entry | None]:
    """Each monitor's entry: of the same bundle, or else of the same part under its name, or else the only such."""

    def same_part(pipeline: Pipeline, entry: Entry) -> bool:
        old = entry.notes["meaning"]
        alike = old["kind"] == pipeline.timing.kind and _pace(old, pipeline) is not None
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
        (entry, _pace(entry.notes["meaning"], pipeline)) for entry in entries if entry.notes.get("reset") != REPLACEMENT
    )
    return max((round(entry.parts[words.CLOCK][0] * pace) for entry, pace in paces if pace), default=0)


def _history(old: Json, entry: Entry, pipeline: Pipeline, pace: float, age: int) -> list[int]:
    """The trigger's words, with the index restated against the new limits. The next settled sample forecasts."""
    (start, limit), timing, before, after = old["index"], pipeline.timing, Trigger(ONE), History()
    before.restore(entry.parts[words.TRIGGER])
    for then, hi in before.history.up_to(MAX_TICKS + 1, 0)[:-1]:
        share = (start + hi / ONE * (limit - start) - timing.start) / (timing.limit - timing.start)
        after.offer(min(round(then * pace), age), min(max(round(share * ONE), 0), ONE))
    return [0, min(round(before.since * pace), age), 0, 0, 0, *after.save()]


def _damages(old: Json, new: Json, entry: Entry, pipeline: Pipeline) -> list[str]:
    """Returns the mechanisms whose damage could not be kept."""
    assert pipeline.wear
    kept, count = entry.parts[words.INDICATOR], len(old["laws"])
    sums = [(whole << FINE_BITS) + rest for whole, rest in zip(kept[-2 * count : -count], kept[-count:])]
    saved = {
        (name, law): (level, *own)
        for (name, law, level), *own in zip(old["laws"], sums, entry.parts[words.OUTLOOK][-count:])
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
    old, new, parts = entry.notes["meaning"], meaning(pipeline.bundle, pipeline.timing), pipeline.parts()
    pace = _pace(old, pipeline) or 1.0
    age, same = (
        min(round(entry.parts[words.CLOCK][0] * pace), MAX_TICKS),
        old["program"] == new["program"] and pace == 1,
    )
    if same:
        parts[: words.TRIGGER] = map(list, entry.parts[: words.TRIGGER])
    elif pipeline.timing.kind == DELAMINATION and entry.notes.get("reset") != REPAIR:
        raise BoardlifeError(
            f"{folder}: {pipeline.name} has a new model, which cannot take over the readings of its sensors when new: "
            "run the old bundle, or `boardlife reset` if the part is new"
        )
    else:  # the clock keeps its place in a log, and the intake its counts
        _, holes, kind, last = entry.parts[words.CLOCK][:4]
        parts[words.CLOCK][:4] = age, holes, kind, min(max(round(last * pace), -MAX_TICKS), MAX_TICKS)
        parts[words.INTAKE][:2] = entry.parts[words.INTAKE][:2]
    parts[words.TRIGGER] = _history(old, entry, pipeline, pace, age)
    left, total, count, offset = entry.parts[words.BASELINE]
    scale = new["gain"] / old["gain"] if old["gain"] else 0.0
    parts[words.BASELINE] = [round(left * pace), round(total * scale), count, round(offset * scale)]
    if pipeline.wear and same:
        parts[words.OUTLOOK] = list(entry.parts[words.OUTLOOK])
    pipeline.restore(parts)
    kept, lost = ["age", "history", *["baseline"] * bool(offset)], ["the last forecast"]
    if pipeline.wear:
        changed = [] if same else _damages(old, new, entry, pipeline)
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
        pipeline.restore(entry.parts)
    else:
        said = _migrate(entry, pipeline, folder)
    old, age = entry.notes["meaning"], pipeline.indicator.age
    pipeline.journal = Journal(entry.notes["journal"] if old["unit"] == pipeline.timing.unit else None)
    if reset == REPAIR:
        pipeline.forget_index()
        parts = pipeline.parts()
        parts[words.TRIGGER][1] = age  # its new life begins now
        pipeline.restore(parts)
    return said
