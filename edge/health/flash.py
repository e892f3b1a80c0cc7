"""A flash monitor: the index of the most worn device, the forecast of the first to wear out, and the spare blocks."""

from __future__ import annotations

from collections.abc import Sequence

from edge.bundle.reader import Bundle, Channel, MonitorSpec
from edge.errors import require
from edge.events import Event
from edge.forecast.flash.devices import Emmc, Rated, unknown
from edge.forecast.flash.meter import UNKNOWN, Meter
from edge.forecast.forecaster import CAUSES, RulEstimate
from edge.forecast.history import NO_MISMATCH, Rul
from edge.forecast.trigger import END, STEP
from edge.health.alarms import SPARES, Alarms
from edge.health.indicator import CHECK_WARNINGS, Indicator
from edge.state.layout import State

_SPARE_STATES = (None, "normal", "warning", "urgent")  # by JEDEC's pre-EOL code
_NORMAL, _WARNING = 1, 2
_RESERVE_WARNING, _RESERVE_URGENT = 80, 90  # the per cent of spare blocks used at which JEDEC's code rises


class FlashForecaster:
    """Turns the flash channels into an index for the indicator, and forecasts when that triggers."""

    mismatch = NO_MISMATCH

    def __init__(self, bundle: Bundle, spec: MonitorSpec, indicator: Indicator) -> None:
        """The ratings are the upper ends of the trained ranges of `card_written` and `ubi_erases`."""
        self._possible = [channel.possible for channel in bundle.channels]
        self._z, self._indicator = spec.z, indicator
        self._day = day = round(86400 * spec.ticks_per_unit)
        ratings = {channel.name: channel.trained[1] for channel in bundle.channels}
        self._endurance = ratings["card_written"]
        self._emmc = Emmc(day)
        self._card = Rated("card", self._endurance, "endurance", day)
        self._ubi = Rated("UBI", ratings["ubi_erases"], "erases", day)
        self._devices: tuple[Emmc | Rated, ...] = self._emmc, self._ubi, self._card
        self._fed: list[Meter] = []  # by the latest sample
        self._is_reported = False  # whether the latest sample left any device's wear known
        self._emmc_spares = self._ubi_spares = 0
        self._settled_spares: tuple[int, int] | None = None  # those two, at the last sample
        self._ended = UNKNOWN
        self._announced = False  # whether any forecast has had a life
        self._told = False  # whether this run has said that the board reports nothing

    def take(self, readings: Sequence[float | None]) -> list[float | None]:
        """Take a sample before the indicator does. Returns it with the index, in per cent, as its first reading."""
        wear, emmc_wear, pre_eol, emmc_written, card_written, boot, erases, reserve = [
            value if value is not None and low <= value <= high else None
            for (low, high), value in zip(self._possible, readings)
        ]
        boot_number, self._fed = UNKNOWN if boot is None else round(boot), []
        if erases is not None:
            if erases < self._ubi.meter.count:  # it has been formatted, or replaced
                self._ubi.meter = Meter(self._day)
            self._feed(self._ubi.meter, erases, UNKNOWN)
        if card_written is not None:
            self._feed(self._card.meter, card_written, boot_number)
        if emmc_wear is None and self._ubi.meter.count == UNKNOWN:  # a log may have `flash_wear` alone
            emmc_wear = wear
        self._emmc.take(emmc_wear, emmc_written, boot_number, self._indicator.age)
        if emmc_written is not None:
            self._fed.append(self._emmc.meter)
        if pre_eol is not None:
            self._emmc_spares = round(pre_eol)
        if reserve is not None:
            self._ubi_spares = _NORMAL + (reserve >= _RESERVE_WARNING) + (reserve >= _RESERVE_URGENT)
        index = self.index()
        self._is_reported = index is not None
        return [None if index is None else 100 * index, *readings[1:]]

    def _feed(self, meter: Meter, count: float, boot: int) -> None:
        meter.add(round(count), boot)
        self._fed.append(meter)

    def settle(self, result: int) -> int:
        """Call it with the indicator's result for the sample. Returns that, with a STEP for a first forecast, and with
        CHECK_WARNINGS if the alarm may have changed.
        """
        age, spares = self._indicator.age, (self._emmc_spares, self._ubi_spares)
        if spares != self._settled_spares:
            self._settled_spares, result = spares, result | CHECK_WARNINGS
        for meter in self._fed:
            meter.mark(age)
        if not self._announced and self.estimate(age).life:
            self._announced = True
            return result if result & ~CHECK_WARNINGS else result | STEP
        return result

    def remarks(self) -> list[str]:
        """The line that a board which reports nothing gets, once a run."""
        if self._told or self._is_reported:
            return []
        self._told = True
        return [self._why_unreported()]

    def _why_unreported(self) -> str:
        cure = ": train with --endurance to count its writes" * (self._card.meter.count != UNKNOWN)
        return f"this board's flash does not report its wear{cure}"

    def _most_worn(self) -> tuple[Emmc | Rated | None, float | None]:
        """That device and its index; None twice where none tells."""
        worst, highest = None, None
        for device in self._devices:
            index = device.index()
            if index is not None and (highest is None or index > highest):
                worst, highest = device, index
        return worst, highest

    def index(self) -> float | None:
        """The share of life that the most worn device has used; None where none tells."""
        return self._most_worn()[1]

    @property
    def spares(self) -> int:
        """The worst state of any device's spare blocks, as JEDEC's pre-EOL code; 0 where none tells."""
        return max(self._emmc_spares, self._ubi_spares)

    def on_trigger(self, triggered: int, age: int, hi: int) -> str:
        """Returns the cause of the new forecast."""
        if triggered == END and self._ended == UNKNOWN:
            self._ended = age
        elif triggered != END and self.index() != 1:
            self._ended = UNKNOWN
        return CAUSES[triggered]

    def lived(self, age: int) -> int:
        """The ticks since new: flash is not repaired."""
        return age

    def estimate(self, age: int) -> RulEstimate:
        """The shortest life of any device. There is none while the most worn device has none."""
        worst, index = self._most_worn()
        if worst is None:
            return unknown(self._why_unreported() if self._indicator.has_index else "no reading yet")
        if index == 1:
            return RulEstimate(Rul(0, 0, 0), age if self._ended == UNKNOWN else self._ended, "observed")
        self._emmc.endurance = self._endurance * (self._card.meter.count == UNKNOWN)  # else it is the card's
        first = worst.estimate(age, self._z)
        if not first.life:
            return first
        others = [own.estimate(age, self._z) for own in self._devices if own is not worst and own.index() is not None]
        return min((own for own in (first, *others) if own.life), key=lambda own: own.eol or 0)

    def fields(self) -> Event:
        """What a flash monitor adds to its forecasts and its status."""
        meters, (worst, index) = (self._emmc.meter, self._card.meter), self._most_worn()
        emmc, card = (None if meter.count == UNKNOWN else meter.total for meter in meters)
        return {
            "device": worst.name if worst else None,
            "spare_blocks": _SPARE_STATES[self.spares],
            "emmc_written": emmc,
            "card_written": card,
            "unreported": self._indicator.has_index and index is None,
        }

    def save(self) -> State:
        spares = {"emmc_spares": self._emmc_spares, "ubi_spares": self._ubi_spares}
        return {
            "flash": {"ended": self._ended, "announced": int(self._announced), **spares},
            "emmc": self._emmc.save(),
            "card": self._card.meter.save(),
            "ubi": self._ubi.meter.save(),
        }

    def restore(self, state: State) -> None:
        saved = state["flash"]
        self._ended, self._announced = saved["ended"], bool(saved["announced"])
        self._emmc_spares, self._ubi_spares = saved["emmc_spares"], saved["ubi_spares"]
        self._settled_spares = None
        require(0 <= self.spares < len(_SPARE_STATES), "the spare blocks")
        self._emmc.restore(state["emmc"])
        self._card.meter.restore(state["card"])
        self._ubi.meter.restore(state["ubi"])


class FlashAlarms(Alarms):
    """A flash monitor has one alarm: its spare blocks are running out."""

    kinds = (SPARES,)

    def __init__(self, indicator: Indicator, channels: Sequence[Channel], flash: FlashForecaster) -> None:
        super().__init__(indicator, channels)
        self._flash = flash

    def standing(self, learning_baseline: bool) -> list[str]:
        return [SPARES] if self._flash.spares >= _WARNING else []
