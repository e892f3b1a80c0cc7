"""The operators that sum damage by Miner's rule: over cycles, and over time.

Wear laws span tens of decades, so they are tabled as base-2 logarithms. A sum counts in 2⁻³⁰ of a millionth of a life,
and is given as two registers: the millionths, and the rest.
"""

from __future__ import annotations

from edge.errors import require
from edge.ops import rainflow
from edge.ops.base import Op
from edge.ops.fixed_point import FINE_BITS, INT32_MAX, LOG_BITS, MAX_DAMAGE, Ints, shift, within
from edge.ops.registers import DT
from edge.ops.tables import check_table, look_up

EXPONENT_BITS = 16  # the fraction of a law's exponent
POWER_BITS = 29  # the fraction of a mantissa
OCTAVE_BITS = 4  # the tables of log₂ x and of 2^x have 2 to this power cells
_MAX_CYCLE_LOG = 53 << LOG_BITS  # nine lives
_FRACTION_BITS = 32
_FINE_MASK = (1 << FINE_BITS) - 1


def _check_octave(values: Ints, low: int, high: int) -> None:
    require(len(values) == (1 << OCTAVE_BITS) + 1 and within(values, low, high), "a table of logarithms or powers")


def _log2(logs: Ints, value: int) -> int:
    exponent = value.bit_length() - 1
    return (exponent << LOG_BITS) + look_up(logs, (value << 24 >> exponent) - (1 << 24), 24 - OCTAVE_BITS)


def _exp2(powers: Ints, log: int) -> tuple[int, int]:
    """2 to this power, as a mantissa and the bits to shift it down by."""
    whole, fraction = divmod(log, 1 << LOG_BITS)
    return look_up(powers, fraction, LOG_BITS - OCTAVE_BITS), POWER_BITS - whole


def _as_registers(damage: int) -> list[int]:
    return [damage >> FINE_BITS, damage & _FINE_MASK]


_CLOSED, _SHOWN = -2, -1  # after the counter's state: the damage of closed cycles; the most so far, with the residue


class Rainflow(Op):
    """Fatigue: counts the source's cycles, and sums their damage by a Coffin-Manson or Norris-Landzberg law.

    Results: the damage of the closed cycles and the residue, which never falls; and how often the residue was full.
    """

    code, name = 12, "rainflow"
    layout = (
        ("gate", "depth", "min_dwell", "max_dwell", "cell_bits"),
        ("range_exponent", "dwell_exponent"),
        "peak_logs",
        "logs",
        "powers",
    )

    gate: int
    depth: int  # of the residue
    min_dwell: int
    max_dwell: int
    cell_bits: int  # of `peak_logs`
    range_exponent: int
    dwell_exponent: int
    peak_logs: Ints  # the law's constant and Arrhenius term, as a table over a cycle's upper end
    logs: Ints  # log₂ x over one octave
    powers: Ints  # 2^x over one octave

    def check(self) -> None:
        require(len(self.sources) == 1 and self.results == 3, "rainflow sizes")
        require(within([self.gate, self.cell_bits], 0, INT32_MAX) and 4 <= self.depth <= 64, "rainflow settings")
        require(0 < self.min_dwell <= self.max_dwell <= INT32_MAX, "rainflow settings")
        require(within([self.range_exponent, self.dwell_exponent], 0, 16 << EXPONENT_BITS), "rainflow exponents")
        check_table(self.peak_logs, [len(self.peak_logs)], [self.cell_bits])
        _check_octave(self.logs, 0, 1 << LOG_BITS)
        _check_octave(self.powers, 1 << POWER_BITS, 2 << POWER_BITS)

    @property
    def state_size(self) -> int:
        return rainflow.state_size(self.depth) + 2

    def is_valid_state(self, state: list[int]) -> bool:
        counter = rainflow.RainflowCounter(self.gate, state[:_CLOSED])
        return counter.is_valid() and within(state[_CLOSED:], 0, MAX_DAMAGE) and super().is_valid_state(state)

    def add_damage(self, state: list[int], result: int, amount: int) -> int:
        for at in (_CLOSED, _SHOWN):
            state[at] = min(state[at] + amount, MAX_DAMAGE)
        return state[_SHOWN]

    def _damage(self, cycle: rainflow.Cycle) -> int:
        size, dwell = abs(cycle.start - cycle.end) or 1, min(max(cycle.dwell, self.min_dwell), self.max_dwell)
        log = self.range_exponent * _log2(self.logs, size) + self.dwell_exponent * _log2(self.logs, dwell)
        log = shift(log, EXPONENT_BITS) + look_up(self.peak_logs, max(cycle.start, cycle.end), self.cell_bits)
        if log < 0:
            return 0
        mantissa, down = _exp2(self.powers, min(log, _MAX_CYCLE_LOG))
        return cycle.halves * (mantissa >> down if down >= 0 else mantissa << -down)

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        counter = rainflow.RainflowCounter(self.gate, state[:_CLOSED])
        extreme = counter.extreme
        for cycle in counter.add(registers[self.sources[0]], registers[DT]):
            state[_CLOSED] = min(state[_CLOSED] + self._damage(cycle), MAX_DAMAGE)
        if counter.extreme != extreme:
            with_residue = state[_CLOSED] + sum(map(self._damage, counter.residue()))
            state[_SHOWN] = min(max(state[_SHOWN], with_residue), MAX_DAMAGE)
        state[:_CLOSED] = counter.save()
        return [*_as_registers(state[_SHOWN]), min(counter.overflows, _FINE_MASK)]


class Exposure(Op):
    """Wear with time, such as creep, TDDB or NBTI. Each source is the logarithm of a damage a tick.

    State: for each source its sum, and a further 32 bits below it.
    """

    code, name = 13, "exposure"
    layout = ("powers",)

    powers: Ints  # 2^x over one octave

    def check(self) -> None:
        require(self.results == 2 * len(self.sources), "exposure sizes")
        _check_octave(self.powers, 1 << POWER_BITS, 2 << POWER_BITS)

    @property
    def state_size(self) -> int:
        return self.results

    def is_valid_state(self, state: list[int]) -> bool:
        return within(state[::2], 0, MAX_DAMAGE) and within(state[1::2], 0, (1 << _FRACTION_BITS) - 1)

    def add_damage(self, state: list[int], result: int, amount: int) -> int:
        state[result] = min(state[result] + amount, MAX_DAMAGE)
        return state[result]

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        results, max_total = [], ((MAX_DAMAGE + 1) << _FRACTION_BITS) - 1
        for i, log in enumerate(self.read(registers)):
            mantissa, down = _exp2(self.powers, log)
            added = (mantissa * registers[DT]) << _FRACTION_BITS
            added = added >> down if down >= 0 else added << min(-down, 64)
            total = min((state[2 * i] << _FRACTION_BITS) + state[2 * i + 1] + added, max_total)
            state[2 * i], state[2 * i + 1] = divmod(total, 1 << _FRACTION_BITS)
            results += _as_registers(state[2 * i])
        return results


OPERATORS: tuple[type[Op], ...] = (Rainflow, Exposure)
