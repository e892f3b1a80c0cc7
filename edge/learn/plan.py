"""What is to be learned: for how long, and from which of a source's columns."""

from __future__ import annotations

from collections.abc import Sequence

from edge.learn import names, rules
from firmware_bridge import units
from firmware_bridge.columns import Column, key, labels, list_names, names_counter
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import NamedTuple

TICKS_PER_S = 1000.0
MAX_CANDIDATES = 6
TEMP, CANDIDATE, AMBIENT = "temp", "candidate", "ambient"  # parts; the others are those of `names`, such as THROTTLED
_FULL_TIMES_S = 3600.0


class Settings(NamedTuple):
    """What the user asks for."""

    duration_s: float
    period_s: float  # between samples, until that has been measured
    mttf_s: float | None = None
    max_temp: float | None = None

    @property
    def time_scale(self) -> float:
        """The factor on the window and the alarms' times, which shrink with under an hour's learning."""
        return min(self.duration_s / _FULL_TIMES_S, 1.0)


class Plan(NamedTuple):
    """The columns that are read, with the temperature first."""

    columns: list[Column]
    parts: list[str]
    left: dict[str, str]  # the columns that are not read, and why

    def places(self, *parts: str) -> list[int]:
        """Of the columns with these parts."""
        return [i for i, part in enumerate(self.parts) if part in parts]


def make_plan(columns: Sequence[Column], where: str) -> Plan:
    """From the names and units of a source's readings. Raises BoardlifeError if the temperature is unclear."""
    label = labels(columns)

    def column(i: int, warm: bool = False) -> Column:
        return Column(
            label[i], units.CELSIUS if warm or units.is_temperature(columns[i].unit) else columns[i].unit, label[i]
        )

    trips = [i for i, own in enumerate(columns) if key(own.name) in (names.TRIP_THROTTLE, names.TRIP_CRITICAL)]
    ambient = [i for i, own in enumerate(columns) if names.names_ambient(own)][:1]
    rest = [i for i in range(len(columns)) if i not in trips + ambient]
    temp = rules.temperatures(columns, rest)
    if len(temp) != 1 or names.names_load(columns[temp[0]]):
        raise BoardlifeError(
            f"{where}: name the chip's temperature with --map temp=NAME; it has {list_names(columns) or 'no readings'}"
        )
    others = [column(i) for i in rest if i not in temp]
    watched = rules.watched_columns(others)
    reasons = {own.name: "a counter" if names_counter(own) else names.why_no_cause(own) for own in others}
    causes = [own for own in others if not reasons[own.name]]
    causes.sort(key=lambda own: (own not in watched.values(), not rules.is_source(own)))
    reasons |= {own.name: f"beyond the first {MAX_CANDIDATES}" for own in causes[MAX_CANDIDATES:]}
    read = [
        (column(temp[0], True), TEMP),
        *((own, CANDIDATE) for own in causes[:MAX_CANDIDATES]),
        *((column(i, True), AMBIENT) for i in ambient),
        *((own, names.THROTTLED) for part, own in watched.items() if part == "throttled"),
        *((column(i, True), key(columns[i].name)) for i in trips),
    ]
    left = {name: reason for name, reason in list(reasons.items())[:32] if reason}
    return Plan([own for own, _ in read], [part for _, part in read], left)
