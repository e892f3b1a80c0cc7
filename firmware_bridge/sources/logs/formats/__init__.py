"""The formats of named tools, each in a module of its own, which turns the tool's lines into a plain table.

A module has a `NAME`, `fits(head)` and `rows(head, lines)`, where `head` is the file's first lines. It is imported only
when one of its marks is among those lines, so a plain table pays for none of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from firmware_bridge.typed import NamedTuple

Lines = Iterable[tuple[int, str]]  # each with its number
Rows = Iterator[tuple[int, list[str]]]  # each with the number of its line

_MARKS = {
    "toa5": ("TOA5",),
    "graphtec": ("GRAPHTEC", "Date&Time"),
    "keithley": ("Fractional Seconds", "Relative Time"),
    "hwinfo": ("Date,Time,", "Date;Time;", "Date\tTime\t", "Date, Time,", '"Date","Time",'),
    "hardware_monitor": (",/",),
    "influxdb": ("result,table,",),
    "tegrastats": ("(lfb ",),
    "stressberry": ("temperature:", "cpu frequency:", "ambient:"),
    "armbianmonitor": ("load %cpu %sys",),
    "turbostat": ("Busy%", "%Busy", "Bzy_MHz", "Avg_MHz", "PkgTmp", "CoreTmp", "PkgWatt"),
    "sar": (" CPU)", "%idle", "%temp", "# hostname;interval;"),
    "nvidia_dmon": (" gpu ", "#gpu "),
    "lm_sensors": ("Adapter: ", "(high =", "(crit =", "_input: "),
    "vcgencmd": ("'C", "frequency(", "volt=", "volt(", "throttled=0x"),
}


class Format(NamedTuple):
    """A tool's format. The first of its rows is the header; a row with no cells is a line that was not understood."""

    name: str
    rows: Callable[[Lines], Rows]


def _candidates(head: Sequence[str]) -> Iterator[str]:
    for module, marks in _MARKS.items():
        if any(mark in line for mark in marks for line in head):
            yield module
    # A loop of `date` and a sysfs file has no mark but a clock, and millidegrees that stand apart.
    words = " ".join(head[:2]).split()
    if any(word.count(":") == 2 for word in words) and any(len(word) == 5 and word.isdigit() for word in words):
        yield "vcgencmd"


def recognise(head: Sequence[str], file_name: str) -> Format | None:
    """The format of the file that begins with these lines, or None if it is no named tool's.

    The lines alone decide, since files are renamed and piped.
    """
    for name in _candidates(head):
        module = __import__(f"{__name__}.{name}", fromlist=["rows"])
        if module.fits(head):
            return Format(module.NAME, partial(module.rows, tuple(head)))
    return None
