"""A rig on a serial port as a live source. A partial or bad reading is a gap, never a value."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

from firmware_bridge.columns import parse_header
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.live import Suspendable
from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.keyed import parse_keyed
from firmware_bridge.sources.logs.layout import KEYED, Layout
from firmware_bridge.sources.logs.log import LogOptions
from firmware_bridge.sources.logs.schema import TableSchema
from firmware_bridge.sources.logs.timeline import find_timeline
from firmware_bridge.sources.serial.connection import Connection, ReceivedLine
from firmware_bridge.sources.serial.dialect import MAX_LINES_KEPT, FormatDetector, cells_of
from firmware_bridge.sources.serial.replies import without_unit
from firmware_bridge.sources.serial.silence import SilenceDetector
from firmware_bridge.sources.source import Sample, ScaledColumn, Warn

_HINT_S, _TIMEOUT_S = 3.0, 10.0
_DAMAGED_RUN = 20  # lines in a row, before they are reported

# When it came, its line number, and its cells: None for a damaged line, and empty for a silence.
Row = tuple[float, int, "list[str] | None"]


class FramesError(Exception):
    """The port speaks in a firmware's frames, and stays open for whoever reads those."""


class Rig(Suspendable):
    """A `Source` of text lines on a serial port.

    Making one listens until the layout is clear. It raises FramesError if a firmware's frames come instead, and
    BoardlifeError if no readings do.
    """

    live = timed = True

    def __init__(
        self,
        connection: Connection,
        options: LogOptions,
        wanted: Sequence[str],
        warn: Warn,
        repeat_gaps: bool = True,
        names: Sequence[str] = (),
    ) -> None:
        """With `repeat_gaps` a silence gives gaps while it lasts. If the rig tells the time, they age nothing.

        Any `names` replace those of the columns.
        """
        self.name, self._connection, self._warn = connection.port.name, connection, warn
        self._received = self._numbered(connection.listen())
        self._backlog: deque[tuple[int, ReceivedLine]] = deque(maxlen=4 * MAX_LINES_KEPT)
        try:
            layout = self._renamed(self._detect_layout(() if names else wanted), names)
            self._schema = schema = TableSchema(
                self.name, layout, options.decimal or ("." if layout.separator == "," else "")
            )
            timeline = find_timeline(schema, options.time, options.likely_time, options.dates)
        except BaseException:
            if not connection.framed:
                connection.port.close()
            raise
        connection.expect_lines()
        # A first value that happens to rise is no clock, as it would be in a file.
        self._timeline = timeline if timeline and (layout.header or options.time or timeline.stamped) else None
        self.columns = schema.columns
        # An overload comes with no unit, so a channel that begins with one shows its unit only later.
        self._late_units = [
            i
            for i, column in enumerate(self.columns)
            if connection.queries
            and not column.unit
            and all("E37" in c.replace("+", "") for c in schema.first_cells(i))
        ]
        self._repeat_gaps = repeat_gaps
        self.stamped = not self._timeline or self._timeline.stamped
        self.time_unit = self._timeline.unit if self._timeline else "s"
        self._order = list(range(len(self.columns)))  # each column's place in a line
        self._silence = SilenceDetector(connection, warn)
        self._names = dict.fromkeys(layout.header)
        self._pending: dict[str, str] = {}  # the named cells of a row that is not yet whole

    def close(self) -> None:
        """Close the port, and warn of whatever was skipped."""
        self._connection.port.close()
        self._schema.skipped.report(self.name, self._warn)

    def value_columns(self) -> list[int]:
        """The columns that hold readings: numbers, and not the time."""
        times = self._timeline.columns if self._timeline else ()
        return [i for i in range(len(self.columns)) if i not in times and self._schema.may_hold_readings(i)]

    @staticmethod
    def _numbered(connection: Iterator[ReceivedLine]) -> Iterator[tuple[int, ReceivedLine]]:
        number = 0
        for received in connection:
            number += received.line != ""
            yield number, received

    def _renamed(self, layout: Layout, names: Sequence[str]) -> Layout:
        if names and len(names) != len(layout.columns):
            raise BoardlifeError(
                f"{self.name}: --names gives {len(names)}, but it sends {len(layout.columns)} "
                f"({','.join(layout.rows[-1])[:80]}): name each value"
            )
        named = [new._replace(unit=new.unit or old.unit) for new, old in zip(map(parse_header, names), layout.columns)]
        return layout._replace(columns=named or layout.columns)

    def _is_noise(self) -> bool:
        return self._connection.lines.noise > 8 + self._connection.lines.received // 4

    def _diagnose(self, last_text: str) -> BoardlifeError:
        connection = self._connection
        if hint := connection.lines.framing_hint():
            cause = hint
        elif self._is_noise():
            baud = connection.port.baud
            cause = f"only noise at {baud} baud: the baud rate is probably wrong, so set --baud as the rig has it"
            cause += "; if that is right, check --parity and --bytesize"
        elif connection.lines.received:
            seen = f"the last line was {last_text[:60]!r}" if last_text else "no whole line came: see --eol"
            cause = f"no readings in what it sends ({seen}): send numbers, CSV, name:value pairs or JSON, one line each"
        elif connection.queries:
            cause = f"silence: no reply to {connection.queries[0]!r}: check the cable, --baud, --parity, --eol "
            cause += "and the query; some instruments first need --init SYST:REM"
        else:
            cause = (
                "silence: nothing received: check the cable; give --poll if it must be asked, or --period if it is slow"
            )
        return BoardlifeError(f"{self.name}: {cause}")

    def _detect_layout(self, wanted: Sequence[str]) -> Layout:
        connection, detector, hinted = self._connection, FormatDetector(self.name, wanted), False
        timeout_s = _TIMEOUT_S + (connection.extra_wait_s if connection.queries else 3 * connection.period_s)
        for number, received in self._received:
            if connection.framed:
                raise FramesError
            if connection.lines.framing_hint():
                raise self._diagnose("")
            if received.line != "":
                self._backlog.append((number, received))
            if received.line is None and self._is_noise():
                detector.forget()
            if received.line:
                detector.add_line(number, received.line, received.first)
                if layout := detector.layout(strict=not connection.queries):
                    return layout
            waited = received.time - connection.started
            if waited > timeout_s or (waited > _HINT_S and self._is_noise() and connection.lines.received > 1000):
                break
            if waited > (_TIMEOUT_S if connection.lines.received else _HINT_S) and not hinted:
                hinted = True
                if not detector.layout(strict=False):
                    self._warn(f"{self._diagnose(detector.last_text)}; still waiting")
        layout = None if self._is_noise() else detector.layout(strict=False)
        if layout is None:
            raise self._diagnose(detector.last_text)
        return layout

    def _delimited_cells(self, line: str, first: bool) -> list[str] | None:
        """A line's cells; none at all for one that is no reading; None for a damaged one."""
        layout = self._schema.layout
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

    def _has_our_names(self, record: dict[str, str], may_be_truncated: bool) -> bool:
        """A line that may have lost its beginning must have every name."""
        names = self._schema.layout.header
        return all(name in record for name in names) if may_be_truncated else any(name in record for name in names)

    def _gap_if_due(self, time: float, number: int, line_lost: bool = False) -> Iterator[Row]:
        """The gap that a silence calls for, if any, at a time when no reading has come."""
        begun = self._silence.has_begun(time)
        if line_lost:  # which is a gap of its own
            self._silence.note_gap(time)
        if begun or (self._repeat_gaps and self._silence.goes_on(time)):
            yield time, number, []

    def _damaged_row(self, time: float, number: int) -> Row:
        self._schema.skipped.add("lost or damaged (a gap)", number)
        return time, number, None

    def _skip_preamble(self, number: int, line: str | None) -> None:
        layout = self._schema.layout
        if not line or cells_of(line, layout.separator) != layout.header:
            self._schema.skipped.add("skipped, before the first whole reading", number)

    def _rows_of_cells(self, time: float, number: int, cells: list[str] | None) -> Iterator[Row]:
        """What a whole line gives. Its `cells` are None if it is damaged, and empty if it is no reading."""
        if cells == []:
            self._schema.skipped.add("skipped, not a reading", number)
            yield from self._gap_if_due(time, number)  # a rig that only complains is as good as silent
        else:
            self._silence.note_data(time)
            yield self._damaged_row(time, number) if cells is None else (time, number, cells)

    def _take_pending(self) -> list[str]:
        pending, self._pending = self._pending, {}
        return [pending.get(name, "") for name in self._names]

    def _rows_of_keyed_line(self, time: float, number: int, line: str, first: bool) -> Iterator[Row]:
        """Named values may come on lines of their own. A row ends when it has every name, or when one comes again."""
        record = parse_keyed(line)
        may_be_truncated = first and number > self._schema.layout.first_line
        if not record or not self._has_our_names(record, may_be_truncated):
            is_message = not any(map(str.isdigit, line)) and not numbers.is_failed(line)
            yield from self._rows_of_cells(time, number, [] if is_message else None)
            return
        if not self._pending.keys().isdisjoint(record):
            yield time, number - 1, self._take_pending()
        self._pending |= {name: cell for name, cell in record.items() if name in self._names}
        self._silence.note_data(time)
        if len(self._pending) == len(self._names):
            yield time, number, self._take_pending()

    def _rows(self) -> Iterator[Row]:
        """Every row and gap, beginning with the lines that came while the layout was being detected."""
        layout = self._schema.layout
        for number, (time, line, first) in chain(self._backlog, self._received):
            if not line:
                yield from self._gap_if_due(time, number, line_lost=line is None)
            if line == "":  # only time has passed
                continue
            if number < layout.first_line:
                self._skip_preamble(number, line)
            elif line is None:
                yield self._damaged_row(time, number)
            elif layout.separator == KEYED:
                yield from self._rows_of_keyed_line(time, number, line, first)
            else:
                yield from self._rows_of_cells(time, number, self._delimited_cells(line, first))

    def _time_of(self, row: Row) -> float | None:
        """The rig's own time where it sends one, else the time of arrival. None where the row's is missing."""
        arrival, number, cells = row
        if not self._timeline:
            return arrival
        return self._timeline.read(cells, number) if cells else None

    def samples(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample]:
        """Each row's time and selected readings. A damaged line or a silence gives a row of gaps."""
        convert = self._schema.converter(selected)
        latest_time, previous_arrival, damaged_run = None, self._connection.started, 0
        for row in self._rows():
            arrival, number, cells = row
            time = self._time_of(row)
            if cells != []:  # a silence neither ends a run of damaged lines nor adds to it
                damaged_run = damaged_run + 1 if time is None or cells is None else 0
                if damaged_run == _DAMAGED_RUN:
                    hint = self._connection.lines.framing_hint() or "has the baud rate or the firmware changed?"
                    self._warn(f"{self.name}: {damaged_run} damaged lines in a row: {hint}")
            if cells and self._late_units:
                cells = [without_unit(cell) if i in self._late_units else cell for i, cell in enumerate(cells)]
            if time is not None:
                latest_time = time
            if latest_time is not None:
                self.woke = not self._timeline and self._connection.clock.woke_between(previous_arrival, arrival)
                previous_arrival = arrival
                yield latest_time, [None] * len(selected) if damaged_run or not cells else convert(cells, number)
