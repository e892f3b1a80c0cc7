"""The STRS section: the stresses under which age counts faster or slower than at use."""

from __future__ import annotations

from edge.bundle.fields import Fields, Packer
from edge.errors import require
from firmware_bridge.typed import NamedTuple

ARRHENIUS, POWER, EXPONENTIAL = LAWS = "arrhenius", "power", "exponential"
MAX_STRESSES = 8


class StressLaw(NamedTuple):
    """One stress. The logarithm of life is `slope` times a term of the reading, which the law gives."""

    name: str
    unit: str
    law: str
    gain: float  # the law takes reading × gain + offset, which for Arrhenius is in °C
    offset: float
    slope: float
    use: float  # the reading in service
    centre: float  # the tested units' mean term
    covariances: tuple[float, ...]  # of its slope with each stress's
    tested: tuple[float, ...]  # readings, in order


class Acceleration(NamedTuple):
    """Where a bundle has this, every age and life in its other sections is equivalent age at use."""

    life: float  # a usual one, in ticks
    stresses: tuple[StressLaw, ...]


def read_acceleration(fields: Fields) -> Acceleration:
    """The checked section. Raises FormatError."""
    life, count = fields.f64(), fields.u32()
    require(life >= 1 and 0 < count <= MAX_STRESSES, "the stresses")
    stresses = []
    for _ in range(count):
        name, unit, law = fields.text(), fields.text(), fields.text()
        gain, offset, slope, use, centre, *covariances = numbers = [fields.f64() for _ in range(5 + count)]
        tested = tuple(fields.f64() for _ in range(fields.u32()))
        require(name and law in LAWS and tested and max(map(abs, (*numbers, *tested))) < 1e60, "a stress")
        stresses.append(StressLaw(name, unit, law, gain, offset, slope, use, centre, tuple(covariances), tested))
    return Acceleration(life, tuple(stresses))


def write_acceleration(out: Packer, table: Acceleration) -> None:
    """As `read_acceleration` reads it."""
    out.f64(table.life)
    out.u32(len(table.stresses))
    for s in table.stresses:
        out.text(s.name, s.unit, s.law)
        out.f64(s.gain, s.offset, s.slope, s.use, s.centre, *s.covariances)
        out.u32(len(s.tested))
        out.f64(*s.tested)
