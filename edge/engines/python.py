"""The integer engine in Python: the specification of every result."""

from __future__ import annotations

from collections.abc import Callable

from edge.bundle.reader import Bundle
from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.registers import FIRST_CHANNEL
from edge.state.layout import Section

Step = Callable[[list[int], list[int]], list[int]]  # from the registers and an operator's state to its results


def _cached(op: Op) -> Step:
    """A model behind a cycle sampler sees the same sources for a whole cycle: work it out once."""
    last_inputs: list[int] | None = None
    results: list[int] = []

    def step(registers: list[int], state: list[int]) -> list[int]:
        nonlocal last_inputs, results
        if (inputs := op.read(registers)) != last_inputs:
            last_inputs, results = inputs, op.step(registers, state)
        return results

    return step


class PythonEngine:
    """Runs a bundle's program. The caller sets the first `registers`, calls `step`, and reads the later ones."""

    name = "python"

    def __init__(self, bundle: Bundle) -> None:
        self.registers = [0] * bundle.registers
        self.saturations = 0
        self._program = bundle.program
        self._states = [[0] * op.state_size for op in bundle.program]
        self._steps: list[tuple[slice, Step, list[int]]] = []
        first = FIRST_CHANNEL + len(bundle.channels)
        for op, state in zip(bundle.program, self._states):
            self._steps.append((slice(first, first + op.results), _cached(op) if op.cache_results else op.step, state))
            first += op.results

    def step(self) -> None:
        """Run every operator once. A result beyond int32 saturates, and is counted."""
        registers = self.registers
        for place, step, state in self._steps:
            results = registers[place] = step(registers, state)
            for result in results:
                if not INT32_MIN <= result <= INT32_MAX:
                    registers[place] = self._saturate(results)
                    break

    def _saturate(self, results: list[int]) -> list[int]:
        saturated = [min(max(result, INT32_MIN), INT32_MAX) for result in results]
        self.saturations += sum(a != b for a, b in zip(saturated, results))
        return saturated

    def save(self) -> Section:
        """The `engine` section of the saved state."""
        return {"saturations": self.saturations, "operators": [value for state in self._states for value in state]}

    def restore(self, saved: Section) -> None:
        """Go on from what `save` gave. Raises FormatError if an operator's state is not valid."""
        self.saturations, at = saved["saturations"], 0
        for op, state in zip(self._program, self._states):
            state[:] = saved["operators"][at : at + len(state)]
            at += len(state)
            require(op.is_valid_state(state), "an operator's state")
