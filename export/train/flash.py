"""Builds a flash monitor. Nothing is fitted: the bundle holds the channels and the ratings."""

from __future__ import annotations

from edge.bundle.reader import FLASH, FLASH_CHANNELS, TRACE, WATCHED, Bundle, Channel, Output
from edge.learn.seal import seal
from edge.ops.fixed_point import ONE
from edge.ops.registers import FIRST_CHANNEL
from export.train.settings import Forecasting, make_spec

MAX_BYTES = 1e18
_TICKS_PER_S = 1000.0
_MAX_COUNT = 2e9


def _channel(name: str, unit: str, gain: float, rated: float, possible: tuple[float, float]) -> Channel:
    """No board has every kind of flash, so a source may lack any channel."""
    return Channel(name, unit, 0.0, gain, (possible[0], rated), possible, possible, possible, WATCHED)


def build_flash(endurance: float, erase_cycles: int, period_s: float, settings: Forecasting) -> Bundle:
    """`endurance` is the bytes that a card is rated to take, or 0. `erase_cycles` is raw flash's rating."""
    percent = "%", ONE / 100, 100.0, (0.0, 1e5)
    scales = {
        "flash_wear": percent,
        "emmc_wear": percent,
        "emmc_pre_eol": ("", 1.0, 3.0, (1.0, 3.0)),
        "emmc_written": ("B", 1e-9, 0.0, (0.0, MAX_BYTES)),
        "card_written": ("B", 1e-9, endurance, (0.0, MAX_BYTES)),
        "flash_boot": ("", 1.0, 0.0, (0.0, _MAX_COUNT)),
        "ubi_erases": ("", 1.0, erase_cycles, (0.0, _MAX_COUNT)),
        "ubi_reserve_used": percent,
    }
    info = {
        "indicator": "flash wear, of the most worn device",
        "eMMC": "its own estimate, and its spare blocks",
        "UBI": f"its most erased block, against {erase_cycles:,} cycles",
        "card": f"bytes written, against {endurance / 1e12:.6g} TB" if endurance else "no index without --endurance",
    }
    channels = tuple(_channel(name, *scales[name]) for name in FLASH_CHANNELS.split())
    spec = make_spec("s", "time", _TICKS_PER_S, period_s, settings)._replace(hi=FIRST_CHANNEL, kind=FLASH)
    outputs = (Output("value", "%", FIRST_CHANNEL, TRACE, 0.0, 100 / ONE),)
    return seal(Bundle(info, channels, (), FIRST_CHANNEL + len(channels), outputs, 0.0, spec))
