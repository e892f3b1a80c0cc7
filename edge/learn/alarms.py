"""The settings of a thermal monitor's alarms, and the operators that hold them."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import Channel
from edge.learn.band import BAND_SPACING_C, DAY_S
from edge.ops.alarms import FrozenAlarm, ThrottlingAlarm
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.registers import FIRST_CHANNEL
from firmware_bridge.typed import NamedTuple
from firmware_bridge.units import format_age

CONFIRM_S, MEMORY_S = 3600.0, 2 * DAY_S  # of the cooling alarm
UNSEEN_LOAD_C = 60.0  # that a full load may add, where the reference has not learned what load does
HEALTHY_THROTTLING = 0.01  # of the time: with more, the board throttles in health
BUSY, SLOW, NEAR_TRIP_C = 0.7, 0.93, 5.0
COLD = "the board runs far cooler than its reference, which hides wear and faults: check the sensor, or train again"
_LONGEST_STILL_S = 14 * DAY_S  # an idle chip in a server room reads the same degree for days
_MIN_SWING_C = 4.0  # of the reference, that a working sensor must follow


class Throttling(NamedTuple):
    """Thresholds in the channels' own units; None where there is no such sign."""

    trip: float | None
    hot: float | None  # with `busy` and `slow`, one sign
    busy: float | None
    slow: float | None
    flagged: float | None

    @property
    def signs(self) -> str:
        """Those that are watched, in words; empty if none is."""
        seen = {"its trip point": self.trip, "its frequency": self.slow, "its flag": self.flagged}
        return ", ".join(name for name, threshold in seen.items() if threshold is not None)


def full_load(unit: str, highest: float) -> float:
    """100, or 1 where the load is a fraction."""
    return 100.0 if highest > 1 or unit == "%" else 1.0


def frozen_alarm(
    reference: int, degree: float, noise_c: float, still_s: float, confirm_s: float, ticks_per_s: float
) -> FrozenAlarm:
    """`reference` is a register that counts in `degree` °C.

    In health the drift had the deviation `noise_c`, and the reading once stood for `still_s`.
    """
    return FrozenAlarm(
        [FIRST_CHANNEL, reference],
        confirm_ticks=max(round(confirm_s / 4 * ticks_per_s), 1),
        swing=min(round(max(_MIN_SWING_C, 3 * noise_c) / degree), INT32_MAX),
        max_held_ticks=max(round(max(_LONGEST_STILL_S, 4 * still_s) * ticks_per_s), 1),
    )


def throttling_alarm(
    signs: Throttling, channels: Sequence[Channel], watched: dict[str, str], confirm_s: float, ticks_per_s: float
) -> ThrottlingAlarm:
    """`watched` names the channels of the "load", the "frequency" and "throttled".

    A sign that is not watched reads the temperature, against a threshold that makes it idle.
    """
    names = [channel.name for channel in channels]
    parts = ("load", signs.busy), ("frequency", signs.slow), ("throttled", signs.flagged)
    places = [0, *(0 if threshold is None else names.index(watched[part]) for part, threshold in parts)]
    limits = [
        never if threshold is None else round((threshold - channels[place].offset) * channels[place].gain)
        for threshold, never, place in zip(signs, (INT32_MAX, INT32_MAX, INT32_MIN, INT32_MIN, INT32_MAX), [0, *places])
    ]
    return ThrottlingAlarm(
        [FIRST_CHANNEL + place for place in places],
        results=1,
        raise_ticks=max(round(confirm_s / 12 * ticks_per_s), 1),
        clear_ticks=max(round(confirm_s / 2 * ticks_per_s), 1),
        **{name: min(max(limit, INT32_MIN), INT32_MAX) for name, limit in zip(Throttling._fields, limits)},
    )


def describe_cooling(band: Sequence[float], rise_c: float, confirm_s: float) -> str:
    """The cooling alarm of a reference that rises by `rise_c` from idle to full load."""
    busy = band[min(int(rise_c // BAND_SPACING_C), len(band) - 1)]
    size = f"{band[0]:.0f} °C" + f" at idle, {busy:.0f} °C at full load" * (round(busy) != round(band[0]))
    return f"a jump of {size}, for {format_age(confirm_s)}"
