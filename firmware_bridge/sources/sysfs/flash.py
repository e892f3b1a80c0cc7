"""The wear of a board's flash: eMMC's own estimate, UBI's erase counts, and the bytes written since the boot."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial

from firmware_bridge.compat.compression import crc32
from firmware_bridge.sources.sysfs.files import READ_ERRORS, Sensor, entries, optional_text, read_bytes

USUAL_ERASE_CYCLES = 100_000  # of SLC NAND and of NOR; a chip does not tell its own
_SECTOR_BYTES = 512  # in a stat file, whatever the device's own sectors are
_EXCEEDED, _URGENT = 0x0B, 3  # the highest codes that JEDEC defines for life_time and for pre_eol_info
_Reader = Callable[[str], float]


@lru_cache(8)  # the same few lines come at every sample
def _code(line: bytes, highest: int) -> int:
    """The worst of a line's hexadecimal codes. Raises ValueError if none is defined: 0 is "not reported"."""
    return max(code for word in line.split() if 0 < (code := int(word, 16)) <= highest)


def _life_used(path: str) -> float:
    """In per cent: the low end of the step, which the device is known to have reached."""
    return 10.0 * (_code(read_bytes(path), _EXCEEDED) - 1)


def _pre_eol(path: str) -> float:
    return _code(read_bytes(path), _URGENT)


def _written(path: str) -> float:
    return float(int(read_bytes(path).split(None, 7)[6]) * _SECTOR_BYTES)


def _count(path: str) -> float:
    return float(int(read_bytes(path)))


def _erases_used(path: str) -> float:
    """In per cent of the usual rating."""
    return _count(path) * (100 / USUAL_ERASE_CYCLES)


def _boot_number(path: str) -> float:
    return crc32(read_bytes(path).strip()) >> 2


def _reserve_used(path: str) -> float:
    """In per cent. UBI's reserve shrinks by one for each block that goes bad."""
    bad, left = _count(f"{path.rpartition('/')[0]}/bad_peb_count"), _count(path)
    return 100 * bad / (bad + left) if bad else 0.0


def _is_readable(read: _Reader, path: str) -> bool:
    try:
        read(path)
    except READ_ERRORS:
        return False
    return True


def _highest(readers: Sequence[Callable[[], float]]) -> Callable[[], float]:
    return readers[0] if len(readers) == 1 else lambda: max(read() for read in readers)


def _worst(name: str, unit: str, folders: Sequence[str], file: str, read: _Reader) -> list[Sensor]:
    """The channel of the highest reading among the devices that give one; none if no device does."""
    paths = tuple(path for folder in folders if _is_readable(read, path := f"{folder}/{file}"))
    return [Sensor(name, unit, paths, _highest([partial(read, path) for path in paths]))] if paths else []


def _solid_state_disks(root: str) -> list[str]:
    disks = entries(f"{root}/sys/block", r"sd[a-z]+|nvme\d+n\d+")
    return [path for path, _ in disks if optional_text(f"{path}/queue/rotational") != "1"]


def flash(root: str) -> Iterator[Sensor]:
    """`flash_wear`, and the channels of each kind of device that the board has."""
    # Whole devices only: boot and RPMB areas, partitions and UBI's volumes have longer names.
    mmcs = [path for path, _ in entries(f"{root}/sys/block", r"mmcblk\d+")]
    ubis = [path for path, _ in entries(f"{root}/sys/class/ubi", r"ubi\d+")]
    emmcs = [path for path in mmcs if _is_readable(_life_used, f"{path}/device/life_time")]
    cards = [path for path in mmcs if path not in emmcs] if mmcs or ubis else _solid_state_disks(root)
    most_worn = sorted(emmcs, key=lambda path: -_life_used(f"{path}/device/life_time"))[:1]

    emmc_wear = _worst("emmc_wear", "%", emmcs, "device/life_time", _life_used)
    if shares := [*emmc_wear, *_worst("ubi_wear", "%", ubis, "max_ec", _erases_used)]:
        paths = tuple(path for own in shares for path in own.paths)
        yield Sensor("flash_wear", "%", paths, _highest([own.read for own in shares]))
    yield from emmc_wear
    yield from _worst("emmc_pre_eol", "", mmcs, "device/pre_eol_info", _pre_eol)
    yield from _worst("ubi_erases", "", ubis, "max_ec", _count)
    yield from _worst("ubi_bad_blocks", "", ubis, "bad_peb_count", _count)
    yield from _worst("ubi_reserve_used", "%", ubis, "reserved_for_bad", _reserve_used)
    written = _worst("emmc_written", "B", most_worn, "stat", _written)
    written += _worst("card_written", "B", cards, "stat", _written)
    yield from written
    if written:  # a counter that has started again may already have passed its last value
        random = [f"{root}/proc/sys/kernel/random"]
        yield from _worst("flash_boot", "", random, "boot_id", cache(_boot_number))  # no process outlives it
