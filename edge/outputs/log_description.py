"""Says how a log was understood, so that a misreading shows at once."""

from __future__ import annotations

from collections.abc import Sequence

from firmware_bridge import units
from firmware_bridge.sources.logs.cells import SPACES, WHOLE
from firmware_bridge.sources.logs.layout import KEYED
from firmware_bridge.sources.logs.log import Log
from firmware_bridge.sources.source import ScaledColumn

_KINDS = {
    ",": "a table with commas",
    ";": "a table with semicolons",
    "\t": "a table with tabs",
    "|": "a table with bars",
    SPACES: "a table with spaces",
    WHOLE: "one value a line",
    KEYED: "named values",
}
_UNITS_SHOWN = 8


def _time(log: Log) -> str:
    if not log.timed:
        return "no time column"
    headers = " + ".join(f"column {header}" if header.isdigit() else header for header in log.time_headers())
    kind = "timestamps" if log.stamped else log.time_unit or "no unit stated"
    return f"time from {headers} ({kind}{', newest first' * log.newest_first})"


def _units(log: Log, chosen: Sequence[tuple[str, ScaledColumn]]) -> str:
    stated = []
    for name, pick in chosen:
        if unit := log.columns[pick.column].unit:
            is_converted = unit != units.CELSIUS and (pick.gain, pick.offset) == units.conversion(unit, units.CELSIUS)
            stated.append(f"{name} in {unit}" + " (printed in °C)" * (is_converted and units.is_temperature(unit)))
    more = f" and {len(stated) - _UNITS_SHOWN} more" if len(stated) > _UNITS_SHOWN else ""
    return ", ".join(stated[:_UNITS_SHOWN]) + more if stated else "no units stated"


def describe_log(log: Log, chosen: Sequence[tuple[str, ScaledColumn]]) -> str:
    """One line: the format, the time column, any series, and the units of the chosen columns, each with its name."""
    layout = log.table.layout
    series = [f"a column for each {log.series_by}"] if log.series_by else []
    parts = [layout.format_name or _KINDS[layout.separator], _time(log), *series, _units(log, chosen)]
    return f"{log.name}: read as {'; '.join(parts)}"
