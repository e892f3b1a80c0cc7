"""Units of time and temperature, SI prefixes, and durations as people write them."""

from __future__ import annotations

import re

from firmware_bridge.errors import BoardlifeError

CELSIUS = "°C"
RATED_YEARS = 30
SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
    "w": 604800.0,
    "mo": 2629800.0,
    "y": 31557600.0,
}
_TO_CELSIUS = {"m°C": (1e-3, 0.0), "°F": (5 / 9, -160 / 9), "K": (1.0, -273.15)}
_SPELLINGS = {
    "ns": "ns nsec nanoseconds",
    "us": "us µs μs usec micros microseconds",
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "w": "wk week weeks",
    "mo": "month months",
    "y": "y yr yrs year years",
    "cycles": "cycle cycles",
    CELSIUS: "°c c degc celsius degreec degreesc degreescelsius",
    "m°C": "m°c mc mdegc millic millicelsius millidegrees millidegc",
    "°F": "°f f degf fahrenheit degreef degreesf degreesfahrenheit",
    "K": "°k k degk kelvin",
    "%": "% %% pct percent",
    "Hz": "hz",
    "kHz": "khz",
    "MHz": "mhz",
    "GHz": "ghz",
    "V": "vdc volt volts",
    "A": "amp amps",
    "W": "watt watts",
    "rpm": "rpm",
}
_CANONICAL = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_PREFIXES |= {"h": 100.0, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30}
_BASES = ("Hz", "V", "A", "W", "Pa", "Ω", "Ohm", "ohm", "Ah", "Wh", "B", "m", "g", "N", "bar")
_OTHERS = ("cm", "KB", "ppm", "psi", "dB", "dBm", "lux", "%RH", "counts")


def canonical(unit: str) -> str:
    """The one spelling of a unit that we know; any other unit as it is."""
    unit = unit.strip()
    if unit in ("S", "mS", "H", "W"):  # siemens, henry and watt, not times
        return unit
    # The degree sign as other code pages and keyboards leave it.
    word = re.sub("Â°|[º˚¡ø'*\ufffd]", "°", unit.replace("℃", "°C").replace("℉", "°F"))
    return _CANONICAL.get(re.sub(r"[\s._]", "", word).lower(), unit)


def is_known(unit: str) -> bool:
    """Whether this is a unit that we recognise, in any of its spellings."""
    unit = canonical(unit)
    return unit in _SPELLINGS or unit in _OTHERS or _split_prefix(unit) is not None


def is_temperature(unit: str) -> bool:
    """Whether a canonical unit is one of temperature."""
    return unit == CELSIUS or unit in _TO_CELSIUS


def _split_prefix(unit: str) -> tuple[float, str] | None:
    for base in _BASES:
        if unit.endswith(base) and unit[: -len(base)] in _PREFIXES:
            return _PREFIXES[unit[: -len(base)]], base
    return None


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """(gain, offset) from one unit to another, or None where they measure different things.

    A unit that is not stated converts to any other unchanged. With no target, a temperature becomes °C.
    """
    if source == target or not source:
        return 1.0, 0.0
    if is_temperature(source) and is_temperature(target or CELSIUS):
        (gain, offset), (back, zero) = (_TO_CELSIUS.get(unit, (1.0, 0.0)) for unit in (source, target))
        return gain / back, (offset - zero) / back
    if source in SECONDS and target in SECONDS:
        return SECONDS[source] / SECONDS[target], 0.0
    ours, theirs = _split_prefix(source), _split_prefix(target)
    if ours and theirs and ours[1].lower() == theirs[1].lower():
        return ours[0] / theirs[0], 0.0
    if is_known(source) and is_known(target):
        return None
    return 1.0, 0.0


def parse_duration(text: str) -> float:
    """Seconds in `20ms`, `30min`, `7d` or `10y`. A bare number is seconds. Raises BoardlifeError for anything else."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(\D*)", text.lower())
    if match:
        unit = match[2].strip() or "s"
        seconds = float(match[1]) * SECONDS.get(unit, SECONDS.get(canonical(unit), 0.0))
        if 0 < seconds < 1e12:
            return seconds
    raise BoardlifeError(f"{text!r} is not a duration above zero: write it like 20ms, 30min, 7d or 10y")


def format_age(value: float, unit: str = "s") -> str:
    """An age or a duration for people: "2.3 years", "1,250 cycles"."""
    if unit == "s" and value:
        names = (("y", "years", 1), ("d", "days", 2), ("h", "hours", 2), ("min", "min", 2), ("s", "s", 1))
        size, unit = next(((SECONDS[u], n) for u, n, k in names if value >= k * SECONDS[u]), (1e-3, "ms"))
        value /= size
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{number} {unit.removesuffix('s') if number == '1' and unit in ('years', 'cycles') else unit}".rstrip()


def is_beyond_ratings(life: float, unit: str = "s") -> bool:
    """Whether a life is longer than the 30 years that makers' ratings support, and so is no forecast."""
    return life * SECONDS.get(unit, 0.0) > RATED_YEARS * SECONDS["y"]


def format_life(life: float, unit: str = "s") -> str:
    """A remaining life for people: as `format_age`, or "over 30 years"."""
    return f"over {RATED_YEARS} years" if is_beyond_ratings(life, unit) else format_age(life, unit)
