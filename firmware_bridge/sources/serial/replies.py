"""An instrument's reply, rewritten as the line of numbers and units that any rig might send."""

from __future__ import annotations

import re

from firmware_bridge import units
from firmware_bridge.sources.logs import numbers

_FIELD = re.compile(r" *([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?) *([A-Za-z°Ω%][\w°%# ]{0,11})?")
_COUPLED = re.compile(r"([mukµ]?[VA]) ?([AD]C)")
_SUFFIXES = {
    **dict.fromkeys(("OHM", "OHMS", "OHM4W"), "Ohm"),
    **dict.fromkeys(("RDNG", "RDNG#", "LIMITS", "INTCHAN", "EXTCHAN"), ""),  # Keithley's labels for its counters
    "CEL": units.CELSIUS,
    "FAR": "°F",
}
_UNPREFIXED = ("V", "A", "W", "Ohm", "Hz", "s", "%")


class ReplyReader:
    """Reads the replies to one query, and remembers whether each value is AC or DC."""

    def __init__(self) -> None:
        self._couplings: dict[int, str] = {}

    def rewrite(self, reply: str) -> str:
        """`+1.5E+00 VDC;+2.0E+00OHM` gives `+1.5E+00V,+2.0E+00Ohm`. What is no such list is returned as it is."""
        fields = [_FIELD.fullmatch(field.rstrip()) for field in re.split("[,;]", reply)]
        has_decimal_commas = ";" in reply and "," in reply and "." not in reply
        if has_decimal_commas or not all(fields):
            return reply
        return ",".join(self._cell(i, field) for i, field in enumerate(fields) if field)

    def _cell(self, place: int, field: re.Match[str]) -> str:
        number, suffix = field[1], field[2] or ""
        if coupled := _COUPLED.fullmatch(suffix):
            same_function = self._couplings.setdefault(place, coupled[2]) == coupled[2]
            return number + coupled[1] if same_function else "nan"
        unit = _SUFFIXES.get(suffix.upper(), suffix)
        return number + unit if not unit or units.is_known(unit) else field[0]


def without_unit(cell: str) -> str:
    """A cell's number in °C or in a unit with no prefix. Any other cell is returned as it is."""
    unit = numbers.unit_of(cell)
    value = numbers.parse_number(cell, ".", unit) if unit in _UNPREFIXED or units.is_temperature(unit) else None
    gain, offset = units.conversion(unit, "") or (1.0, 0.0)
    return cell if value is None else repr(value * gain + offset)
