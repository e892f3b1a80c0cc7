"""Recurrent layers. Each runs over a whole window from a state of zero, so it keeps nothing between samples."""

from __future__ import annotations

from functools import cached_property
from operator import mul

from edge.errors import require
from edge.ops.base import MAX_PRODUCTS, Op
from edge.ops.fixed_point import Ints, shift, within
from edge.ops.tables import look_up
from firmware_bridge.typed import ClassVar

VALUE_BITS, SUM_BITS = 20, 15  # the fractions of a gate or a state, and of the sum that an activation takes
TABLE_BITS = 12  # the sigmoid's points are 2^12 counts of a sum apart
UNITY = 1 << VALUE_BITS
MAX_STEPS, MAX_POINTS = 1024, 513
# These keep a gate's sum below 2^53, where a workstation's matrix product in doubles is still exact.
MAX_INPUT, MAX_ROW_SUM, MAX_BIAS, MAX_SHIFT = 1 << 22, 1 << 29, 1 << 50, 40
MAX_RECALLED = 1 << 30  # of the sum that a GRU's reset gate multiplies


class Recurrent(Op):
    """The sources are `width` inputs for each step. The results are the hidden states after the last few steps.

    A row of weights belongs to one gate of one unit. The rows run gate by gate, in ONNX's order.
    """

    layout = (
        *("input_weights", "hidden_weights", "biases", "shifts", "sigmoid"),
        ("width", "units", "input_shift", "reset_after"),
    )
    item_bytes: ClassVar = {"input_weights": (1, 2, 4), "hidden_weights": (1, 2, 4), "biases": (8,), "shifts": (1,)}
    cache_results = True
    gates: ClassVar[int]
    cells: ClassVar[int]  # the further results of each unit, after the hidden states

    input_weights: Ints  # rows × width
    hidden_weights: Ints  # rows × units
    biases: Ints  # 4 × units
    shifts: Ints  # one a row
    sigmoid: Ints  # a table whose middle is at zero; it gives tanh too
    width: int
    units: int
    input_shift: int  # brings a source within ±MAX_INPUT
    reset_after: int  # 1 for a GRU whose reset gate acts after the hidden weights (linear_before_reset)

    @property
    def steps(self) -> int:
        return len(self.sources) // self.width

    @property
    def kept_steps(self) -> int:
        return self.results // self.units - self.cells

    def check(self) -> None:
        require(self.width > 0 and self.units > 0 and 0 <= self.input_shift <= 31, "recurrent settings")
        require(self.reset_after in (0, 1), "recurrent settings")
        require(not (len(self.sources) % self.width or self.results % self.units), "recurrent steps")
        require(0 < self.kept_steps <= self.steps <= MAX_STEPS, "recurrent steps")
        rows = self.gates * self.units
        require(len(self.biases) == 4 * self.units and len(self.shifts) == rows, "recurrent sizes")
        require(len(self.input_weights) == rows * self.width, "recurrent sizes")
        require(len(self.hidden_weights) == rows * self.units, "recurrent sizes")
        require(self.steps * rows * (self.width + self.units) <= MAX_PRODUCTS, "recurrent sizes")
        require(all(sum(map(abs, row)) <= MAX_ROW_SUM for part in self._rows for row in part), "recurrent weights")
        require(within(self.biases, -MAX_BIAS, MAX_BIAS) and within(self.shifts, 0, MAX_SHIFT), "recurrent biases")
        require(2 <= len(self.sigmoid) <= MAX_POINTS and within(self.sigmoid, 0, UNITY), "recurrent sigmoid")

    @cached_property
    def _rows(self) -> list[list[Ints]]:
        """The rows of the input weights, and those of the hidden weights."""
        parts = (self.input_weights, self.width), (self.hidden_weights, self.units)
        return [[weights[at : at + size] for at in range(0, len(weights), size)] for weights, size in parts]

    def _sums(self, gate: int, inputs: Ints, hidden: Ints, bias_gate: int) -> list[int]:
        """A gate's sum for each unit. Empty inputs, or an empty hidden state, add nothing."""
        (input_rows, hidden_rows), sums = self._rows, []
        for unit in range(self.units):
            row, bias = gate * self.units + unit, self.biases[bias_gate * self.units + unit]
            total = sum(map(mul, input_rows[row], inputs)) + sum(map(mul, hidden_rows[row], hidden))
            sums.append(shift(total + bias, self.shifts[row]))
        return sums

    def _sigmoid(self, total: int) -> int:
        middle = (len(self.sigmoid) - 1) << (TABLE_BITS - 1)
        return min(max(look_up(self.sigmoid, total + middle, TABLE_BITS), 0), UNITY)

    def _tanh(self, total: int) -> int:
        return 2 * self._sigmoid(2 * total) - UNITY

    def _gate(self, gate: int, inputs: Ints, hidden: Ints) -> list[int]:
        return list(map(self._sigmoid, self._sums(gate, inputs, hidden, gate)))

    def _advance(self, inputs: Ints, hidden: Ints, cells: list[int]) -> list[int]:
        """The hidden state after one more step. Updates `cells` in place."""
        raise NotImplementedError

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs = [min(max(shift(x, self.input_shift), -MAX_INPUT), MAX_INPUT) for x in self.read(registers)]
        hidden, cells, states = [0] * self.units, [0] * (self.cells * self.units), []
        for at in range(0, len(inputs), self.width):
            hidden = self._advance(inputs[at : at + self.width], hidden, cells)
            states += hidden
        return (states + cells)[-self.results :]


class Lstm(Recurrent):
    """Long short-term memory, with input, output, forget and candidate gates. The last cell state ends the results."""

    code, name, gates, cells = 24, "lstm", 4, 1

    def _advance(self, inputs: Ints, hidden: Ints, cells: list[int]) -> list[int]:
        admit, output, forget = (self._gate(gate, inputs, hidden) for gate in range(3))
        candidates = map(self._tanh, self._sums(3, inputs, hidden, 3))
        cells[:] = [shift(f * c + i * g, VALUE_BITS) for f, c, i, g in zip(forget, cells, admit, candidates)]
        return [shift(o * self._tanh(shift(c, VALUE_BITS - SUM_BITS)), VALUE_BITS) for o, c in zip(output, cells)]


class Gru(Recurrent):
    """Gated recurrent units, with update, reset and candidate gates. The candidate's hidden part has its own biases."""

    code, name, gates, cells = 25, "gru", 3, 0

    def _advance(self, inputs: Ints, hidden: Ints, cells: list[int]) -> list[int]:
        update, reset = (self._gate(gate, inputs, hidden) for gate in range(2))
        if self.reset_after:
            sums = (min(max(total, -MAX_RECALLED), MAX_RECALLED) for total in self._sums(2, (), hidden, 3))
            recalled = [shift(r * total, VALUE_BITS) for r, total in zip(reset, sums)]
        else:
            recalled = self._sums(2, (), [shift(r * h, VALUE_BITS) for r, h in zip(reset, hidden)], 3)
        candidates = [self._tanh(new + old) for new, old in zip(self._sums(2, inputs, (), 2), recalled)]
        return [n + shift(z * (h - n), VALUE_BITS) for z, h, n in zip(update, hidden, candidates)]


OPERATORS: tuple[type[Op], ...] = (Lstm, Gru)
