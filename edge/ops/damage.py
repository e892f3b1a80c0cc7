"""The operators that sum damage by Miner's rule: over cycles, and over time.

Laws span tens of decades, so they are tabled as base-2 logarithms. A sum counts in 2⁻³⁰ of a millionth of a life, and
is given as two registers: the millionths, and the rest.
"""

from __future__ import annotations

from edge.ops import rainflow
from edge.ops.fixed_point import FINE_BITS, LOG_BITS, MAX_DAMAGE, Ints, shift
from edge.ops.functions import Compute, gather
from edge.ops.program import EXPONENT_BITS, OCTAVE_BITS, POWER_BITS, Op
from edge.ops.registers import DT
from edge.ops.tables import look_up

_MAX_A_CYCLE = 53 << LOG_BITS  # nine lives
_FRACTION_BITS = 32
_FINE = (1 << FINE_BITS) - 1


def _log2(logs: Ints, value: int) -> int:
    exponent = value.bit_length() - 1
    return (exponent << LOG_BITS) + look_up(logs, (value << 24 >> exponent) - (1 << 24), 24 - OCTAVE_BITS)


def _power(powers: Ints, log: int) -> tuple[int, int]:
    """2 to this power, as a mantissa and the bits to shift it down by."""
    return look_up(powers, log & (1 << LOG_BITS) - 1, LOG_BITS - OCTAVE_BITS), POWER_BITS - (log >> LOG_BITS)


def fatigue(op: Op, state: list[int]) -> Compute:
    """The damage of the cycles closed and of the residue, and then how often the residue was full.

    State: the counter's; the damage of closed cycles; the greatest damage so far, with the residue.
    """
    (source,), ((gate, _, shortest, longest, bits), (by_range, by_dwell), heats, logs, powers) = op.sources, op.arrays

    def damage(cycle: rainflow.Cycle) -> int:
        a, b, halves, dwell = cycle
        log = by_range * _log2(logs, abs(a - b) or 1) + by_dwell * _log2(logs, min(max(dwell, shortest), longest))
        log = shift(log, EXPONENT_BITS) + look_up(heats, max(a, b), bits)
        mantissa, down = _power(powers, min(log, _MAX_A_CYCLE))
        return 0 if log < 0 else halves * (mantissa << POWER_BITS >> down + POWER_BITS)

    def compute(registers: list[int]) -> list[int]:
        counter, closed, greatest = state[:-2], state[-2], state[-1]
        top = counter[rainflow.HEAD + counter[rainflow.POINTS] - 1]
        for cycle in rainflow.count(counter, [(registers[source], registers[DT])], gate):
            closed = min(closed + damage(cycle), MAX_DAMAGE)
        if top != counter[rainflow.HEAD + counter[rainflow.POINTS] - 1]:
            greatest = min(max(greatest, closed + sum(map(damage, rainflow.residue(counter)))), MAX_DAMAGE)
        state[:] = *counter, closed, greatest
        return [greatest >> FINE_BITS, greatest & _FINE, min(counter[rainflow.OVERFLOWS], _FINE)]

    return compute


def exposure(op: Op, state: list[int]) -> Compute:
    """Each source is the logarithm of a damage a tick. State: each sum, and a further 32 bits below it."""
    inputs, (powers,) = gather(op.sources), op.arrays
    most = ((MAX_DAMAGE + 1) << _FRACTION_BITS) - 1

    def compute(registers: list[int]) -> list[int]:
        results: list[int] = []
        for i, log in enumerate(inputs(registers)):
            mantissa, down = _power(powers, log)
            added = mantissa * registers[DT] << _FRACTION_BITS
            added = added >> down if down >= 0 else added << min(-down, 64)
            total = min((state[2 * i] << _FRACTION_BITS) + state[2 * i + 1] + added, most)
            state[2 * i], state[2 * i + 1] = whole, _ = divmod(total, 1 << _FRACTION_BITS)
            results += whole >> FINE_BITS, whole & _FINE
        return results

    return compute


def greatest(op: Op, state: list[int]) -> Compute:
    inputs = gather(op.sources)
    return lambda registers: [max(inputs(registers))]


def is_sound_fatigue(state: list[int]) -> bool:
    return rainflow.is_sound(state[:-2]) and all(0 <= total <= MAX_DAMAGE for total in state[-2:])


def is_sound_exposure(state: list[int]) -> bool:
    return min(state) >= 0 and max(state[::2]) <= MAX_DAMAGE and max(state[1::2]) < 1 << _FRACTION_BITS
