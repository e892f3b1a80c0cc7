"""A rig on a serial port as a live source. A partial or bad reading is a gap, never a value."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.live import Suspendable
from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.captures import KEYED
from firmware_bridge.sources.logs.keyed import parse_keyed
from firmware_bridge.sources.logs.layout import Layout
from firmware_bridge.sources.logs.log import LogOptions
from firmware_bridge.sources.logs.sheet import Sheet
from firmware_bridge.sources.logs.timeline import find_timeline
from firmware_bridge.sources.serial.dialect import REMEMBERED, Learner, cells_of
from firmware_bridge.sources.serial.feed import Feed, Heard
from firmware_bridge.sources.serial.silence import Silence
from firmware_bridge.sources.source import Pick, Sample, Warn

_HINT_S, _PATIENCE_S = 3.0, 10.0
_BAD_RUN = 20  # lines in a row, before they are reported

# When it came, its line number, and its cells: None for a damaged line, and empty for a silence.
Row = tuple[float, int, "list[str] | None"]


class FramesError(Exception):
    """The port speaks in a firmware's frames, and stays open for whoever reads those."""


class Rig(Suspendable):
    live = timed = True

    def __init__(
        self, feed: Feed, options: LogOptions, wanted: Sequence[str], warn: Warn, repeat_gaps: bool = True
    ) -> None:
        """With `repeat_gaps` a silence gives gaps while it lasts. If the rig tells the time, they age nothing."""
        self.name, self._feed, self._warn = feed.port.name, feed, warn
        self._heard = self._numbered(feed.listen())
        self._backlog: deque[tuple[int, Heard]] = deque(maxlen=4 * REMEMBERED)
        try:
            layout = self._learn(wanted)
            self._sheet = sheet = Sheet(self.name, layout, options.decimal or ("." if layout.separator == "," else ""))
            timeline = find_timeline(sheet, options.time, options.likely_time, options.dates)
        except BaseException:
            if not feed.framed:
                feed.port.close()
            raise
        feed.expect_lines()
        # A first value that happens to rise is no clock, as it would be in a file.
        self._timeline = timeline if timeline and (layout.header or options.time or timeline.stamped) else None
        self.columns = sheet.columns
        self._repeat_gaps = repeat_gaps
        self.stamped = not self._timeline or self._timeline.stamped
        self.time_unit = self._timeline.unit if self._timeline else "s"
        self._order = list(range(len(self.columns)))  # each column's place in a line

    def close(self) -> None:
        self._feed.port.close()
        self._sheet.skipped.report(self.name, self._warn)

    def value_columns(self) -> list[int]:
        times = self._timeline.columns if self._timeline else ()
        return [i for i in range(len(self.columns)) if i not in times and self._sheet.may_hold_readings(i)]

    @staticmethod
    def _numbered(feed: Iterator[Heard]) -> Iterator[tuple[int, Heard]]:
        number = 0
        for heard in feed:
            number += heard.line != ""
            yield number, heard

    def _is_noise(self) -> bool:
        return self._feed.lines.noise > 8 + self._feed.lines.received // 4

    def _nothing_learned(self, last_text: str) -> BoardlifeError:
        feed = self._feed
        if self._is_noise():
            cause = (
                f"only noise at {feed.port.baud} baud: the baud rate is probably wrong, so set --baud as the rig has it"
            )
        elif feed.lines.received:
            heard = f"the last line was {last_text[:60]!r}" if last_text else "no whole line came"
            cause = (
                f"no readings in what it sends ({heard}): send numbers, CSV, name:value pairs or JSON, one line each"
            )
        elif feed.queries:
            cause = f"silence: no reply to {feed.queries[0]!r}: check the cable, --baud and the query"
        else:
            cause = (
                "silence: nothing received: check the cable; give --poll if it must be asked, or --period if it is slow"
            )
        return BoardlifeError(f"{self.name}: {cause}")

    def _learn(self, wanted: Sequence[str]) -> Layout:
        feed, learner, hinted = self._feed, Learner(self.name, wanted), False
        patience = _PATIENCE_S + (0 if feed.queries else 3 * feed.period_s)
        for number, heard in self._heard:
            if feed.framed:
                raise FramesError
            if heard.line != "":
                self._backlog.append((number, heard))
            if heard.line is None and self._is_noise():
                learner.forget()
            if heard.line:
                learner.hear(number, heard.line, heard.first)
                if layout := learner.layout(patient=not feed.queries):
                    return layout
            waited = heard.time - feed.started
            if waited > patience or (waited > _HINT_S and self._is_noise() and feed.lines.received > 1000):
                break
            if waited > (_PATIENCE_S if feed.lines.received else _HINT_S) and not hinted:
                hinted = True
                if not learner.layout(patient=False):
                    self._warn(f"{self._nothing_learned(learner.last_text)}; still waiting")
        layout = None if self._is_noise() else learner.layout(patient=False)
        if layout is None:
            raise self._nothing_learned(learner.last_text)
        return layout

    def _separated(self, line: str, first: bool) -> list[str] | None:
        """A line's cells; none at all for one that is no reading; None for a damaged one."""
        layout = self._sheet.layout
        cells = cells_of(line, layout.separator)
        if len(cells) == layout.width - 1 and line.endswith(layout.separator):
            cells.append("")
        if not (cells and cells[0][-1:].isdigit() and cells[0][:1].isdigit()):
            names = [cell.strip("# ") for cell in cells]
            if layout.header and sorted(names) == sorted(layout.header):  # again after a reset, perhaps in a new order
                self._order = [names.index(name) for name in layout.header]
                return []
            if not any(map(str.isdigit, line)) and not any(map(numbers.is_failed, cells)):
                return []
        return None if first or len(cells) != layout.width else [cells[i] for i in self._order]

    def _is_ours(self, record: dict[str, str], may_be_cut: bool) -> bool:
        """A line that may have lost its beginning must have every name."""
        names = self._sheet.layout.header
        return all(name in record for name in names) if may_be_cut else any(name in record for name in names)

    def _gaps(self, silence: Silence, time: float, number: int, line: str | None) -> Iterator[Row]:
        """The gap that is due, if one is, at a time when no reading has come."""
        if silence.has_begun(time, line) or (self._repeat_gaps and silence.goes_on(time)):
            yield time, number, []

    def _rows(self) -> Iterator[Row]:
        """Named values that come on lines of their own are gathered into one row."""
        layout, skipped, silence = self._sheet.layout, self._sheet.skipped, Silence(self._feed, self._warn)
        names, gathered = dict.fromkeys(layout.header), dict[str, str]()
        for number, (time, line, first) in chain(self._backlog, self._heard):
            if not line:
                yield from self._gaps(silence, time, number, line)
            if line == "":
                continue
            cells: list[str] | None = None
            if number < layout.first_line:
                if not line or cells_of(line, layout.separator) != layout.header:
                    skipped.add("skipped, before the first whole reading", number)
                continue
            if line and layout.separator != KEYED:
                cells = self._separated(line, first)
            elif line and (record := parse_keyed(line)) and self._is_ours(record, first and number > layout.first_line):
                if not gathered.keys().isdisjoint(record):
                    yield time, number - 1, [gathered.get(name, "") for name in names]
                    gathered = {}
                gathered |= {name: cell for name, cell in record.items() if name in names}
                if len(gathered) < len(names):
                    silence.has_begun(time, line)
                    continue
                cells, gathered = [gathered[name] for name in names], {}
            elif line and not any(map(str.isdigit, line)) and not numbers.is_failed(line):
                cells = []
            if cells == []:
                skipped.add("skipped, not a reading", number)
                yield from self._gaps(silence, time, number, "")  # a rig that only complains is as good as silent
                continue
            if line:
                silence.has_begun(time, line)
            if cells is None:
                skipped.add("lost or damaged (a gap)", number)
            yield time, number, cells

    def samples(self, picks: Sequence[Pick]) -> Iterator[Sample]:
        convert, timeline, latest, bad = self._sheet.converter(picks), self._timeline, None, 0
        previous = self._feed.started
        for arrival, number, cells in self._rows():
            time = arrival if not timeline else timeline.read(cells, number) if cells else None
            if cells != []:
                bad = bad + 1 if time is None or not cells else 0
                if bad == _BAD_RUN:
                    self._warn(f"{self.name}: {bad} damaged lines in a row: has the baud rate or the firmware changed?")
            latest = latest if time is None else time
            if latest is not None:
                self.woke, previous = not timeline and self._feed.clock.woke_between(previous, arrival), arrival
                yield latest, [None] * len(picks) if bad or not cells else convert(cells, number)
