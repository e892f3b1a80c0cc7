"""Which readings are a thermal monitor's inputs, and the channels that they become."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import WATCHED, Channel
from edge.learn import names
from firmware_bridge.columns import Column, key, match_column, names_temperature
from firmware_bridge.units import CELSIUS

POSSIBLE_C = (-70.0, 200.0)
DEGREE = 2**-16  # one count of a temperature's register
FULL_SCALE = 2**22  # leaves room for inputs 500 times their trained range
FOLDS = 10  # of the cross-validation that chooses the inputs
# The held-out error must fall to this share. Chance explains more easily what is not known as a source of heat.
SOURCE_WORTH, OTHER_WORTH = 0.98, 0.9
RIDGE = 1e-4  # keeps stages with like time constants from cancelling each other
AMBIENT_PULL = 0.25  # °C²: as if a room that varied by 0.5 °C had shown a gain of exactly 1
STRAY_C, STRAY_DEVIATIONS, MOST_STRAY = (
    5.0,
    8,
    0.1,
)  # a reading this far off is left out, unless more than this share are
SETTLED_C = 1.0  # a warm-up lasts until the unknown heat at a start matters by less
SLOWED = 0.97  # a busy chip that falls to this share of its frequency when hottest was throttled
_MIN_SHARE, _MIN_POINTS = 0.1, 5.0  # movement: of a column's own size, and of a percentage
_SEASONS_C = 15.0  # a room this far outside its trained range is no surprise
_WATCHED_COUNTS = 2**20


def temperatures(columns: Sequence[Column], candidates: Sequence[int]) -> list[int]:
    """The columns that may be the chip's temperature: one, if that is clear."""
    found = match_column(columns, "temp") or [i for i in candidates if names_temperature(columns[i])]
    return found or list(candidates[:1]) * (len(candidates) == 1)


def watched_columns(columns: Sequence[Column], named: Sequence[Column] = ()) -> dict[str, Column]:
    """The main "load", "frequency" and "throttled" among these. One that the user has `named` wins a tie."""
    causes = [column for column in columns if not names.why_no_cause(column)]
    found = {
        "load": [column for column in causes if names.names_load(column)],
        "frequency": [column for column in causes if names.names_cpu_frequency(column)],
        "throttled": [column for column in columns if key(column.name) == names.THROTTLED],
    }
    return {
        part: min(
            own, key=lambda c: (key(c.name) not in ("cpuload", "cpufreq"), "cpu" not in key(c.name), c not in named)
        )
        for part, own in found.items()
        if own
    }


def is_source(column: Column) -> bool:
    """Whether the column is known by its name to make heat."""
    return names.names_load(column) or names.names_power(column)


def outliers(count: int) -> int:
    """How many of a column's highest readings, and of its lowest, do not count as its range."""
    return min(3, count // 30)


def has_moved(column: Column, low: float, high: float) -> bool:
    """Whether this range is wide enough to show what the column does to the temperature."""
    percent = column.unit == "%" or (names.names_memory(column) and not column.unit and 1 < high <= 100)
    return high - low > max(_MIN_SHARE * max(abs(low), abs(high)), _MIN_POINTS * percent)


def is_counter(rises: int, falls: int, count: int) -> bool:
    """Whether `count` readings that rose and fell so often only count up."""
    return rises >= min(20, 0.9 * count - 1) and falls <= 0.02 * rises


def follows_temperature(column: Column, low: float, high: float, correlation: float) -> bool:
    """Whether it is a sensor under any other name: never near zero, and in step with the chip."""
    in_step = correlation > (0.9 if names.names_memory(column) else 0.5)
    return in_step and low > 0.1 * high and not names.names_frequency(column)


def idle_rails(columns: Sequence[Column], deviations: Sequence[float]) -> list[int]:
    """The powers that are dwarfed by another of their unit. Such a rail moves by leakage, which follows the heat."""
    swings = {i: deviations[i] for i, column in enumerate(columns) if names.names_power(column)}
    return [
        i for i in swings if any(swings[i] < 0.05 * swings[j] and columns[i].unit == columns[j].unit for j in swings)
    ]


def hold_s(interval_s: float) -> float:
    """How long a reading may stand, where readings usually come this far apart."""
    return max(5.0, 5 * interval_s)


def possible_range(low: float, high: float, signed: bool = False) -> tuple[float, float]:
    """Beyond this, an input that was trained from `low` to `high` is a failed reading."""
    reach = 50 * max(high - low, abs(low), abs(high))
    return (-0.05 * (high - low) if low >= 0 and not signed else low - reach), high + reach


def temperature_channel(name: str, trained: tuple[float, float]) -> Channel:
    """The chip's."""
    return Channel(name, CELSIUS, 0.0, 1 / DEGREE, trained, POSSIBLE_C, POSSIBLE_C, POSSIBLE_C, 0)


def input_channel(column: Column, low: float, high: float, hold_ticks: int) -> Channel:
    """For an input of the reference, which was trained from `low` to `high`."""
    possible = POSSIBLE_C if column.unit == CELSIUS else possible_range(low, max(high, names.usual_top(column)))
    margin = _SEASONS_C if column.unit == CELSIUS else 0.1 * (high - low)
    expected, clamp = (
        (max(low - reach, possible[0]), min(high + reach, possible[1])) for reach in (margin, 500 * margin)
    )
    gain = FULL_SCALE / (10 * margin + high - low)
    return Channel(column.name, column.unit, (low + high) / 2, gain, (low, high), expected, clamp, possible, hold_ticks)


def watched_channel(column: Column, trained: tuple[float, float], full: float) -> Channel:
    """For a column that only the alarms read. It may well reach `full`, whatever it did in training."""
    wide = 0.0, 4 * max(trained[1], full)
    return Channel(column.name, column.unit, 0.0, _WATCHED_COUNTS / wide[1], trained, wide, wide, wide, WATCHED)


def can_tell(knows_load: bool, has_ambient: bool) -> str:
    """What else would read as wear."""
    unseen = ["a busier board"] * (not knows_load) + ["a warmer room"] * (not has_ambient)
    return f"wear, but not from {' or '.join(unseen)}" if unseen else "wear from a busier board and from a warmer room"


def describe_left_out(left: dict[str, str], shown: int = 3) -> str:
    """The columns that are no inputs, by their reasons."""
    reasons: dict[str, list[str]] = {}
    for name, reason in left.items():
        reasons.setdefault(reason, []).append(name)
    return "; ".join(
        f"{', '.join(own[:shown])}{', …' * (len(own) > shown)} ({reason})" for reason, own in reasons.items()
    )
