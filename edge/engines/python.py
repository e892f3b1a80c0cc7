"""The integer engine in Python: the specification of every result."""

from __future__ import annotations

from edge.bundle.reader import Bundle
from edge.errors import require
from edge.ops import affine, alarms, cycles, damage, filters, functions, program, tables
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.functions import Builder
from edge.ops.registers import FIRST_CHANNEL
from edge.state.layout import Section

_BUILDERS: dict[int, Builder] = {
    program.AFFINE: affine.affine,
    program.RATIO: functions.ratio,
    program.PRODUCT: functions.product,
    program.TREES: functions.trees,
    program.TABLE: tables.table,
    program.KERNEL: tables.kernel,
    program.SAMPLER: cycles.sampler,
    program.TOTAL: cycles.total,
    program.FILTER_BANK: filters.lags,
    program.WINDOW: filters.window,
    program.MEDIAN: filters.median,
    program.RAINFLOW: damage.fatigue,
    program.EXPOSURE: damage.exposure,
    program.MAXIMUM: damage.greatest,
    program.COOLING: alarms.cooling,
    program.FROZEN: alarms.frozen,
    program.THROTTLING: alarms.throttling,
}
_SOUND = {
    program.SAMPLER: cycles.is_sound,
    program.RAINFLOW: damage.is_sound_fatigue,
    program.EXPOSURE: damage.is_sound_exposure,
    program.COOLING: alarms.is_valid_cooling,
    program.FROZEN: alarms.is_valid_frozen,
    program.THROTTLING: alarms.is_valid_latch,
}


class PythonEngine:
    name = "python"

    def __init__(self, bundle: Bundle) -> None:
        self.registers = [0] * bundle.registers
        self.saturations = 0
        self._program = bundle.program
        self._states = [[0] * program.state_size(op) for op in bundle.program]
        self._steps = []
        first = FIRST_CHANNEL + len(bundle.channels)
        for op, state in zip(bundle.program, self._states):
            compute = _BUILDERS[op.code](op, state)
            costly = op.code in (program.TREES, program.KERNEL)
            compute = functions.remembered(op, compute) if costly else compute
            may_saturate = op.code != program.FILTER_BANK  # a lag stays between its state and its source
            self._steps.append((slice(first, first + op.results), compute, may_saturate))
            first += op.results

    def step(self) -> None:
        registers = self.registers
        for place, compute, may_saturate in self._steps:
            results = registers[place] = compute(registers)
            for result in results if may_saturate else ():
                if result > INT32_MAX or result < INT32_MIN:
                    registers[place] = self._saturate(results)
                    break

    def _saturate(self, results: list[int]) -> list[int]:
        kept = [min(max(result, INT32_MIN), INT32_MAX) for result in results]
        self.saturations += sum(a != b for a, b in zip(kept, results))
        return kept

    def save(self) -> Section:
        return {"saturations": self.saturations, "operators": [word for state in self._states for word in state]}

    def restore(self, saved: Section) -> None:
        self.saturations, at = saved["saturations"], 0
        for op, state in zip(self._program, self._states):
            state[:] = saved["operators"][at : at + len(state)]
            at += len(state)
            require(filters.is_sound(op, state) and _SOUND.get(op.code, lambda _: True)(state), "an operator's state")
