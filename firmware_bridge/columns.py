"""A source's named channels, and how a user's word finds one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import NamedTuple

_TEMPERATURE = re.compile(r"temp|therm|ambient|celsius|^t_?(j|a|c|amb|case|die|cpu|soc|room)$", re.I)
_TIME = re.compile(
    r"(elapsed|operating|run|up|rel(ative)?|test|unix|epoch|local|utc|log|sample|aging|ageing)?"
    r"(time(stamp)?|date(time)?|stamp|age)(utc|local)?|elapsed|epoch|unix|utc|t|ts|xvalue|zeit|datum"
)
_COUNT_OF = r"(n|no|nr|num|number|total)?(of)?(%s)s?(no|nr|num|number|count|counter|index|idx|id)?"

# As `key` gives them: what long tables call the column that names a row's series, and those beside it.
SERIES_NAMES = frozenset(["series", "seriesname", "metric", "metricname", "entityid", "field"])
SOURCE_NAMES = frozenset(
    {"index", "gpu", "gpuid", "gpuindex", "uuid", "pcibusid", "cpu", "core"}
    | {"sensor", "sensorid", "sensorname", "probe", "channel", "ch", "zone", "location", "address", "rom"}
    | {"name", "label", "tag", "topic", "host", "hostname", "instance", "node", "measurement", "variable", "parameter"}
)
SPECIMEN_NAMES = frozenset(["unit", "id", "device", "deviceid", "board", "dut", "serial"])
VALUE_NAMES = frozenset(["value", "val", "state", "reading"])
UNIT_NAMES = frozenset(["unit", "units", "unitofmeasurement"])


class Column(NamedTuple):
    """One channel of a source, or one column of a table."""

    name: str  # without its unit
    unit: str  # canonical; empty where none is stated
    header: str  # as the source spells it


@lru_cache(256)  # each channel is held against every column
def key(name: str) -> str:
    """A name without its case, spacing and punctuation."""
    if not name.isascii():
        try:
            import unicodedata

            name = unicodedata.normalize("NFKC", name)
        except ImportError:  # on a small Python, a name must be typed as the source spells it
            pass
    return re.sub(r"[\W_]", "", name.casefold()) or name.strip()


def names_temperature(column: Column) -> bool:
    """Whether a column's unit or name says that it is a temperature."""
    return units.is_temperature(column.unit) or bool(_TEMPERATURE.search(column.name))


def names_time(column: Column) -> bool:
    """Whether a column is called as times are: `timestamp`, `elapsed`, `hours` and so on."""
    return bool(_TIME.fullmatch(key(column.name))) or _unit_as_name(column.name) != ""


def _counts(name: str, events: str) -> bool:
    name = key(name)
    return any(event in name for event in events.split("|")) and bool(re.fullmatch(_COUNT_OF % events, name))


def names_count(column: Column) -> bool:
    """Whether it is called as a count of what ages a unit: `Number of cycles`, `Cycle No.`, `impact` and so on."""
    return column.unit == "cycles" or (not column.unit and _counts(column.name, "impact|shock|drop|pulse|actuation"))


def names_counter(column: Column) -> bool:
    """Whether it may be a row number; a column with no name is called by its position."""
    return bool(re.fullmatch(r"#|unnamed\d*|index|idx|id|n|no|row|run|case|scan|sample|seq|\d+", key(column.name)))


def _unit_as_name(name: str) -> str:
    """The unit of a column that is simply called `hours` or `cycles`."""
    unit = units.canonical(name)
    counts = unit in units.SECONDS or unit == "cycles"
    return unit if counts and (name.lower() in ("ms", "sec") or len(name) > 3 or name.lower() == "day") else ""


def parse_header(header: str) -> Column:
    """Split `temp (°C)`, `temp [°C]`, `time/ms`, `Temp, °F (serial 12)` or `temp_f` into name and unit."""
    header = " ".join(header.split())
    bracket = re.fullmatch(r"(.+?) ?[(\[（]([^()\[\]]*)[)\]）]", header)
    if bracket and units.is_known(bracket[2]):
        return Column(bracket[1], units.canonical(bracket[2]), header)
    text = bracket[1] if bracket else header
    suffix = re.fullmatch(r"(.+?)( ?[/,] ?| in |[ _.-]|(?=°))((?:deg(?:rees)?[ _]?|m?°)?[^\s/,_.°-]+)", text)
    suffix = suffix or re.fullmatch(r"(.*[a-z])()([CFK]|Ms|Sec)", text)
    if suffix and units.is_known(suffix[3]):
        bare = Column(suffix[1], "", header)
        unit = units.canonical(suffix[3])
        if suffix[2].strip() in ("/", ",") or "°" in suffix[3] or _fits(bare, unit, suffix[3]):
            return bare._replace(unit=unit)
    if bracket:
        return Column(text, _unit_as_name(text) or bracket[2].strip(), header)
    return Column(header, "cycles" if _counts(header, "cycle") else _unit_as_name(header), header)


def _fits(column: Column, unit: str, spelling: str) -> bool:
    """Whether a name's last word is its unit: so in `temp_f` and `time_min`, not in `fan_f` or `temp_min`."""
    if units.is_temperature(unit):
        return len(spelling) > 2 or names_temperature(column)
    if unit in units.SECONDS:
        return names_time(column) or spelling.lower() in ("hours", "days", "seconds", "minutes")
    return len(unit) > 1 or unit == "%"


def match_column(columns: Sequence[Column], wanted: str) -> list[int]:
    """The columns that a name could mean, by the strictest comparison that finds any."""
    stem, mark, count = wanted.rpartition(" #")
    if mark and count.isdecimal() and len(count) < 5 and all(column.header != wanted for column in columns):
        twins = [i for i, column in enumerate(columns) if key(column.header) == key(stem)]
        if len(twins) > 1:
            return twins[int(count) - 1 : int(count)]
    plain = key(parse_header(wanted).name)
    for names, name in (
        ([column.header for column in columns], wanted),
        ([key(column.header) for column in columns], key(wanted)),
        ([key(column.name) for column in columns], key(wanted)),
        ([key(column.name) for column in columns], plain),
    ):
        if name in names:
            return [i for i, other in enumerate(names) if other == name]
    return []


def series_of(columns: Sequence[Column], wanted: str) -> list[int]:
    """The columns that a value of this name became, one for each series, as in `temp gpu=0`."""
    stems = (column.name.partition("=")[0].rpartition(" ")[0] if "=" in column.name else "" for column in columns)
    return [i for i, stem in enumerate(stems) if stem and key(stem) == key(wanted)]


def find_column(columns: Sequence[Column], wanted: str, where: str, cure: str = "") -> int:
    """The index of the column with this name, or at this position from 1.

    Raises BoardlifeError if none or several fit. The message begins with `where`; if none fits, it ends with `cure`.
    """
    found = match_column(columns, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        places = " or ".join(f"{i + 1} ({columns[i].header})" for i in found[:8])
        raise BoardlifeError(f"{where}: {wanted!r} fits several columns: give its position, {places}")
    if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted[:9]) <= len(columns):
        return int(wanted) - 1
    if split := [columns[i] for i in series_of(columns, wanted)]:
        raise BoardlifeError(f"{where}: {wanted!r} is in several series: name one of {list_names(split)}")
    raise BoardlifeError(f"{where}: no column {wanted!r}; it has {list_names(columns)}{cure}")


def list_names(columns: Sequence[Column]) -> str:
    """The columns' headers for a message, cut short where there are very many."""
    names = ", ".join(column.header[:60] for column in columns[:60])
    return names + (f" and {len(columns) - 60} more" if len(columns) > 60 else "")


def labels(columns: Sequence[Column]) -> list[str]:
    """The shortest names that tell the columns apart. Twins are `Package #1` and `Package #2`."""
    keys = [key(column.name) for column in columns]
    shared = {k for k, count in Counter(keys).items() if count > 1}
    names = [c.header if k in shared else c.name for c, k in zip(columns, keys)]
    twins, seen = Counter(column.header for column in columns), Counter[str]()
    for i, column in enumerate(columns):
        seen[key(column.header)] += 1
        if twins[column.header] > 1:
            names[i] = f"{column.header} #{seen[key(column.header)]}"
    return names
