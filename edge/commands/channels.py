"""`--map`: ties a channel to a column of the source, scaled if need be."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Iterable, Sequence

from edge.bundle.reader import WATCHED, Channel
from firmware_bridge import units
from firmware_bridge.columns import find_column, key, match_column
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import ABSENT, ScaledColumn, Source
from firmware_bridge.typed import TYPE_CHECKING

if TYPE_CHECKING:
    from firmware_bridge.sources.logs.schema import TableSchema

Mappings = Sequence[tuple[str, str]]
_NUMBER = r" *(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SCALED = re.compile(
    rf"(?:\((?P<inner>.+?) *(?P<before>[-+]{_NUMBER}) *\)|(?P<name>.+?))"
    rf"(?P<factors>(?: *[*/] *-?{_NUMBER})*) *(?P<after>[-+]{_NUMBER})?"
)


def _mapping(text: str) -> tuple[str, str]:
    channel, _, name = text.partition("=")
    if not channel.strip() or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not CHANNEL=NAME")
    return channel.strip(), name.strip()


def add_map_option(parser: argparse.ArgumentParser) -> None:
    """Add `--map`."""
    help_text = "tie a channel to a name in the source; NAME may be scaled, as A0*0.125-20 or (A0-512)/8"
    parser.add_argument("--map", action="append", default=[], type=_mapping, metavar="CHANNEL=NAME", help=help_text)


def check_mappings(mappings: Mappings, channels: Iterable[Channel]) -> None:
    """Raise BoardlifeError for a mapping that names none of the channels."""
    names = dict.fromkeys(channel.name for channel in channels)
    for mapped, _ in mappings:
        if key(mapped) not in map(key, names):
            raise BoardlifeError(f"--map: no channel {mapped!r}; the channels are {', '.join(names)}")


def obvious_mapping(source: Source, channels: Sequence[Channel]) -> Mappings:
    """The mapping for one channel and one value that has no name of its own; otherwise none."""
    values, names = source.value_columns(), {channel.name for channel in channels if channel.hold != WATCHED}
    if len(values) == len(names) == 1 and source.columns[values[0]].header in ("value", str(values[0] + 1)):
        return [(channels[0].name, str(values[0] + 1))]
    return []


def _mapped(channel: str, mappings: Mappings) -> str | None:
    return next((text for mapped, text in reversed(mappings) if key(mapped) == key(channel)), None)


def _parse(text: str) -> tuple[str, float | None, float]:
    """The name, its gain if one is written, and the offset."""
    match = _SCALED.fullmatch(text)
    if match is None:
        return text, None, 0.0
    gain, (before, after) = 1.0, (float((match[part] or "0").replace(" ", "")) for part in ("before", "after"))
    for sign, number in re.findall(r"([*/])([^*/]+)", match["factors"].replace(" ", "")):
        gain = gain * float(number) if sign == "*" else gain / (float(number) or math.nan)
    if not (math.isfinite(gain * (1 + before) + after) and gain):
        raise BoardlifeError(f"--map: {text!r} scales by zero or without bound: check its numbers")
    return match["inner"] or match["name"], gain if match["factors"] else None, before * gain + after


def origin(channel: str, mappings: Mappings) -> str:
    """The name that a channel most likely has in the source."""
    text = _mapped(channel, mappings)
    return channel if text is None else _parse(text)[0]


def pick(source: Source | TableSchema, channel: str, unit: str, mappings: Mappings) -> ScaledColumn:
    """The source's column for a channel, in the channel's unit. A written gain takes the place of that conversion."""
    text = _mapped(channel, mappings)
    literal = text is None or any(text.casefold() in (c.name.casefold(), c.header.casefold()) for c in source.columns)
    name, gain, offset = (text or channel, None, 0.0) if literal or text is None else _parse(text)
    index = find_column(source.columns, name, source.name, "" if text else f": choose one with --map {channel}=NAME")
    column = source.columns[index]
    conversion = units.conversion(column.unit, unit) if gain is None else (gain, 0.0)
    if conversion is None:
        raise BoardlifeError(
            f"{source.name}: {column.header} is in {column.unit}, but {channel} was trained in {unit}: "
            f"map another column, or scale it with --map {channel}=NAME*GAIN"
        )
    return ScaledColumn(index, conversion[0], conversion[1] + offset)


def pick_channel(source: Source, channel: Channel, mappings: Mappings) -> ScaledColumn:
    """As `pick`, but a channel that only an alarm reads may be absent."""
    if channel.hold == WATCHED and not (_mapped(channel.name, mappings) or match_column(source.columns, channel.name)):
        return ScaledColumn(next(iter(source.value_columns()), 0), ABSENT)
    return pick(source, channel.name, channel.unit, mappings)
