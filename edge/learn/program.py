"""Writes a small fixed-point program from values in their own units."""

from __future__ import annotations

import math
from collections.abc import Sequence

from edge.bundle.reader import TRACE, Bundle, Channel, MonitorSpec, Output
from edge.learn.rules import DEGREE
from edge.ops.affine import Affine
from edge.ops.base import Op
from edge.ops.filters import FILTER_BITS, GAINS_PER_STAGE, FilterBank
from edge.ops.registers import FIRST_CHANNEL
from firmware_bridge.typed import NamedTuple


class Value(NamedTuple):
    """A register that stands for offset + register × scale."""

    register: int
    scale: float = 1.0
    offset: float = 0.0

    def output(self, name: str, unit: str = "", role: int = TRACE) -> Output:
        """This value, as a bundle shows it."""
        return Output(name, unit, self.register, role, self.offset, self.scale)


class Program:
    """Operators in the order in which they are added, after these channels."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels, self._registers = tuple(channels), FIRST_CHANNEL + len(channels)
        self._ops: list[Op] = []

    def reading(self, name: str) -> Value:
        """The channel of this name."""
        place = [channel.name for channel in self.channels].index(name)
        return Value(FIRST_CHANNEL + place, 1 / self.channels[place].gain, self.channels[place].offset)

    def add(self, op: Op, *scales: float) -> list[Value]:
        """Append an operator, and return its results. Those beyond the `scales` count in ones."""
        self._ops.append(op)
        first, self._registers = self._registers, self._registers + op.results
        return [Value(first + i, *scales[i : i + 1]) for i in range(op.results)]

    def sum(
        self, terms: Sequence[tuple[Value, float]], constant: float = 0.0, scale: float = DEGREE, rectify: bool = False
    ) -> Value:
        """The constant, plus each value times its weight; with `rectify`, no less than zero."""
        terms = terms or [(Value(FIRST_CHANNEL), 0.0)]
        weights = [weight * value.scale / scale for value, weight in terms]
        bias = (constant + sum(weight * value.offset for value, weight in terms)) / scale
        # As many bits as keep the weights' sum within int32, and the bias within its own bound.
        bits = min(30 - math.frexp(sum(map(abs, weights)))[1], 60 - math.frexp(bias)[1], 60)
        op = Affine(
            [value.register for value, _ in terms],
            weights=[round(weight * 2**bits) for weight in weights],
            biases=[round(bias * 2**bits)],
            shifts=[bits],
            width=len(terms),
            rectify=int(rectify),
        )
        return self.add(op, scale)[0]

    def rc_stages(self, drives: Sequence[Value], taus_ticks: Sequence[float], follows: Sequence[bool]) -> list[Value]:
        """At a restart a stage begins at its drive if it follows, and else at zero."""
        gains = [
            round(-math.expm1(-(2**bit) / tau) * 2**FILTER_BITS) for tau in taus_ticks for bit in range(GAINS_PER_STAGE)
        ]
        sources, flags = [drive.register for drive in drives], list(map(int, follows))
        op = FilterBank(sources, len(drives), gains=gains, starts=[0] * len(drives), follows=flags)
        return self.add(op, *(drive.scale for drive in drives))

    def bundle(self, info: dict[str, str], outputs: Sequence[Output], spec: MonitorSpec) -> Bundle:
        """Ready for `seal`."""
        return Bundle(info, self.channels, tuple(self._ops), self._registers, tuple(outputs), 0.0, spec)
