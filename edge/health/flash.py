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
from edge.health.indicator import Indicator
from edge.state.layout import State

_SPARE_STATES = (None, "normal", "warning", "urgent")  # by JEDEC's pre-EOL code
_NORMAL, _WARNING = 1, 2
_RESERVE_LIMITS = 80, 90  # the per cent of spare blocks used at which JEDEC's code rises


class FlashForecaster:
    """Turns the flash channels into an index for the indicator, and forecasts when that triggers."""

    mismatch = NO_MISMATCH

    def __init__(self, bundle: Bundle, spec: MonitorSpec, indicator: Indicator) -> None:
        """The ratings are the upper ends of the trained ranges of `card_written` and `ubi_erases`."""
        self._channels, self._z, self._indicator = bundle.channels, spec.z, indicator
        self._day = day = round(86400 * spec.ticks_per_unit)
        ratings = {channel.name: channel.trained[1] for channel in bundle.channels}
        self._endurance = ratings["card_written"]
        self._emmc = Emmc(day)
        self._card = Rated("card", self._endurance, "endurance", day)
        self._ubi = Rated("UBI", ratings["ubi_erases"], "erases", day)
        self._fed: list[Meter] = []  # by the latest sample
        self._emmc_spares = self._ubi_spares = 0
        self._ended = UNKNOWN
        self._announced = False  # whether any forecast has had a life
        self._told = False  # whether this run has said that the board reports nothing

    def take(self, readings: Sequence[float | None]) -> list[float | None]:
        """Take a sample before the indicator does. Returns it with the index, in per cent, as its first reading."""
        wear, emmc_wear, pre_eol, emmc_written, card_written, boot, erases, reserve = (
            value if value is not None and channel.possible[0] <= value <= channel.possible[1] else None
            for channel, value in zip(self._channels, readings)
        )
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
        self._fed += [] if emmc_written is None else [self._emmc.meter]
        if pre_eol is not None:
            self._emmc_spares = round(pre_eol)
        if reserve is not None:
            self._ubi_spares = _NORMAL + sum(reserve >= limit for limit in _RESERVE_LIMITS)
        index = self.index()
        return [None if index is None else 100 * index, *readings[1:]]

    def _feed(self, meter: Meter, count: float, boot: int) -> None:
        meter.add(round(count), boot)
        self._fed.append(meter)

    def settle(self, triggered: int) -> int:
        """Call it once the indicator has the sample. Returns the trigger's reason, or STEP for a first forecast."""
        age = self._indicator.age
        for meter in self._fed:
            meter.mark(age)
        if not self._announced and self.estimate(age).life:
            self._announced = True
            return triggered or STEP
        return triggered

    def remarks(self) -> list[str]:
        """The line that a board which reports nothing gets, once a run."""
        if self._told or self.index() is not None:
            return []
        self._told = True
        return [self._why_unreported()]

    def _why_unreported(self) -> str:
        cure = ": train with --endurance to count its writes" * (self._card.meter.count != UNKNOWN)
        return f"this board's flash does not report its wear{cure}"

    def _devices(self) -> list[Emmc | Rated]:
        """Those whose wear is known, the most worn first."""
        devices: list[Emmc | Rated] = [self._emmc, self._ubi, self._card]
        return sorted((own for own in devices if own.index() is not None), key=lambda own: -(own.index() or 0))

    def index(self) -> float | None:
        """The share of life that the most worn device has used; None where none tells."""
        return next((device.index() for device in self._devices()), None)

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
        if not (devices := self._devices()):
            return unknown(self._why_unreported() if self._indicator.has_index else "no reading yet")
        if devices[0].index() == 1:
            return RulEstimate(Rul(0, 0, 0), age if self._ended == UNKNOWN else self._ended, "observed")
        self._emmc.endurance = self._endurance * (self._card.meter.count == UNKNOWN)  # else it is the card's
        estimates = [device.estimate(age, self._z) for device in devices]
        if not estimates[0].life:
            return estimates[0]
        return min((own for own in estimates if own.life), key=lambda own: own.eol or 0)

    def fields(self) -> Event:
        """What a flash monitor adds to its forecasts and its status."""
        meters = self._emmc.meter, self._card.meter
        emmc, card = (None if meter.count == UNKNOWN else meter.total for meter in meters)
        return {
            "device": next((device.name for device in self._devices()), None),
            "spare_blocks": _SPARE_STATES[self.spares],
            "emmc_written": emmc,
            "card_written": card,
            "unreported": self._indicator.has_index and self.index() is None,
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
