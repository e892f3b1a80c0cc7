"""The layout of a monitor's state: named, versioned sections, each of named fields.

A field is an int64, or a list of them whose length the bundle fixes. A component names its own fields in its `save`,
and reads them in its `restore`. Whatever a saved state lacks takes its fresh value, so a new field keeps the version.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from edge.errors import FormatError, require
from firmware_bridge.typed import Any, NamedTuple

Section = dict[str, Any]
State = dict[str, Section]


class NewerStateError(FormatError):
    """The state holds something that only a later release knows."""


class SectionRules(NamedTuple):
    """How one section is carried on."""

    survives_repair: bool  # else a repair, or the end of a baseline, makes it fresh
    follows_program: bool  # whether a new bundle with the same program takes it as it is
    # One for each time that a field was renamed, removed or given a new meaning. The first turns version 1 into 2.
    upgrades: tuple[Callable[[Section], Section], ...] = ()

    @property
    def version(self) -> int:
        return 1 + len(self.upgrades)


SECTIONS = {
    "clock": SectionRules(survives_repair=True, follows_program=True),
    **dict.fromkeys(("operating", "stress"), SectionRules(survives_repair=True, follows_program=True)),
    "intake": SectionRules(survives_repair=True, follows_program=True),
    "indicator": SectionRules(survives_repair=False, follows_program=True),
    "silence": SectionRules(survives_repair=True, follows_program=True),
    "alarms": SectionRules(survives_repair=True, follows_program=True),
    "drift": SectionRules(survives_repair=False, follows_program=False),
    "engine": SectionRules(survives_repair=True, follows_program=True),
    "trigger": SectionRules(survives_repair=False, follows_program=False),
    "history": SectionRules(survives_repair=False, follows_program=False),
    "forecast": SectionRules(survives_repair=False, follows_program=False),
    "tracker": SectionRules(survives_repair=False, follows_program=False),
    "model": SectionRules(survives_repair=False, follows_program=False),
    "rate": SectionRules(survives_repair=False, follows_program=True),
    **dict.fromkeys(("flash", "emmc", "card", "ubi"), SectionRules(survives_repair=True, follows_program=True)),
    "baseline": SectionRules(survives_repair=True, follows_program=False),
}


def integers(section: Section) -> list[int]:
    """Every value of every field."""
    return [value for field in section.values() for value in (field if isinstance(field, list) else [field])]


def size_bytes(state: State) -> int:
    """The room that a state takes as int64s."""
    return 8 * sum(len(integers(section)) for section in state.values())


def padded(values: Iterable[int], length: int) -> list[int]:
    """A list that is still filling, with zeros up to its fixed length."""
    filled = list(values)
    return filled + [0] * (length - len(filled))


def upgraded(name: str, version: int, section: Section) -> Section:
    """A saved section at this release's version. Raises NewerStateError, or FormatError if it is malformed."""
    if name not in SECTIONS:
        raise NewerStateError(f"a section {name!r}")
    require(type(version) is int and version > 0 and isinstance(section, dict), f"the section {name}")
    if version > SECTIONS[name].version:
        raise NewerStateError(f"version {version} of the section {name!r}")
    require(all(type(n) is int and -(1 << 63) <= n < 1 << 63 for n in integers(section)), f"a value in {name}")
    for upgrade in SECTIONS[name].upgrades[version - 1 :]:
        section = upgrade(section)
    return section


def with_defaults(saved: State, fresh: State) -> State:
    """The sections of `fresh`, with the saved value of each field that has one."""
    return {name: section | saved.get(name, {}) for name, section in fresh.items()}


def check_names(saved: State, fresh: State) -> None:
    """Raises NewerStateError for a field that `fresh` lacks: to go on would lose it."""
    for name, section in saved.items():
        for key in section:
            if key not in fresh.get(name, ()):
                raise NewerStateError(f"a field {key!r} in the section {name!r}")


def check_fields(saved: State, fresh: State) -> None:
    """As `check_names`, and raises FormatError for a field of another size than in `fresh`."""

    def shape(field: Any) -> int | None:
        return len(field) if isinstance(field, list) else None

    check_names(saved, fresh)
    for name, section in saved.items():
        for key, field in section.items():
            require(shape(field) == shape(fresh[name][key]), f"the size of {name}.{key}")
