"""Reads a life as an engineer states it: "1,013 cycles of −40 to 125 °C", "100,000 hours at 105 °C, 0.7 eV"."""

from __future__ import annotations

import re
from dataclasses import dataclass

from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DEGREES = r"(?:[°º˚]|deg\.?|degrees?)? ?[CFK]|℃"
_LIFE = re.compile(
    rf"(?P<count>{_NUMBER})? ?(?P<unit>[a-z]+) (?:of|at|from|between) "
    rf"(?:(?P<cold>{_NUMBER}) ?(?:{_DEGREES})? ?(?:to|and|/|\.\.\.?|…|-) ?)?(?P<hot>{_NUMBER}) ?(?P<scale>{_DEGREES})"
    rf"(?P<rest>(?:(?:,|;| and)? {_NUMBER} ?[a-z]+)*)\.?",
    re.IGNORECASE,
)
_FORMS = '"1,013 cycles of -40 to 125 °C" or "100,000 hours at 105 °C, 0.7 eV, 1.2 V, 800 MHz"'


@dataclass(frozen=True)
class Anchor:
    count: float | None  # None where a surrogate or a fit is to give it
    unit: str  # "cycles", or one of time
    cold: float
    hot: float  # equal to cold for a steady test
    activation_energy: float | None = None
    voltage: float | None = None
    frequency: float | None = None


def _plain(text: str, where: str) -> str:
    text = " ".join(text.translate(str.maketrans("−–—", "---")).split())
    if re.match(r"[1-9]\d{0,2}\.\d{3}\b(?![.,eE])", text):
        raise BoardlifeError(
            f"{where}: the point in {text.split()[0]} may mark decimals or thousands: write it in full"
        )
    text = re.sub(r"^[1-9]\d{0,2}(?:[, '_]\d{3})+\b", lambda found: re.sub(r"\D", "", found[0]), text)
    return (
        re.sub(r"(?<=\d),(?=\d{1,2}\b|\d{1,2}[a-zA-Z°])|(?<=\b0),(?=\d)", ".", text)
        .replace(",", ", ")
        .replace("  ", " ")
    )


def _extras(text: str, where: str) -> dict[str, float]:
    extras = {}
    for number, unit in re.findall(rf"({_NUMBER}) ?([a-zA-Z]+)", text):
        unit = {"ev": "eV", "v": "V", "mv": "mV"}.get(unit.lower(), units.canonical(unit))
        name, target = (
            ("activation_energy", "eV") if unit == "eV" else ("frequency", "MHz") if "Hz" in unit else ("voltage", "V")
        )
        conversion = units.conversion(unit, target) if unit == "eV" or units.is_known(unit) else None
        if conversion is None or name in extras or (unit != "eV" and not 0 < float(number) < 1e12):
            raise BoardlifeError(f"{where}: {number} {unit} is out of place: write it like {_FORMS}")
        extras[name] = float(number) * conversion[0]
    return extras


def parse_anchor(text: object, where: str) -> Anchor:
    """A stated life, such as "1000 cycles of -40 to 125 °C". Raises BoardlifeError, which names `where`."""
    found = _LIFE.fullmatch(_plain(text, where)) if isinstance(text, str) and len(text) < 200 else None
    unit = units.canonical(found["unit"].lower()) if found else ""
    if not found or (unit not in units.SECONDS and (unit != "cycles" or found["cold"] is None)):
        raise BoardlifeError(f"{where}: {text!r} is not a life and its test: write it like {_FORMS}")
    gain, offset = units.conversion(units.canonical(found["scale"][-1].upper()), units.CELSIUS) or (1.0, 0.0)
    cold, hot = sorted(float(end) * gain + offset for end in (found["cold"] or found["hot"], found["hot"]))
    count = None if found["count"] is None else float(found["count"])
    if not -70 <= cold <= hot <= 200 or (found["cold"] and hot - cold < 1):
        raise BoardlifeError(f"{where}: a test lies within -70 to 200 °C, and a cycle spans a degree or more")
    if count is not None and not 0 < count < 1e15:
        raise BoardlifeError(f"{where}: the life must be above zero, and below 1e15")
    return Anchor(count, unit, cold, hot, **_extras(found["rest"], where))
