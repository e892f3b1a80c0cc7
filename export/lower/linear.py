"""Real values in terms of registers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from edge.bundle.reader import TRACE, Output, ScaledRegister
from export.arrays import Array

VARIABLES = 1 << 18  # the registers, and above them the values that are still pending
Sparse = Any


@dataclass(frozen=True)
class Linear:
    """Real values as an affine function of the variables. It costs nothing until it is stored."""

    matrix: Sparse  # values × VARIABLES
    offset: Array

    def __post_init__(self) -> None:
        self.matrix.eliminate_zeros()
        self.matrix.sort_indices()

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: slice | list[int] | Array) -> Linear:
        return Linear(self.matrix[rows], self.offset[rows])

    def __add__(self, other: Linear) -> Linear:
        return Linear(self.matrix + other.matrix, self.offset + other.offset)

    def __sub__(self, other: Linear) -> Linear:
        return self + other.scaled(-1.0)

    def scaled(self, gain: ArrayLike, offset: ArrayLike = 0.0) -> Linear:
        """gain × value + offset, for each value."""
        gains = np.broadcast_to(np.asarray(gain, float), len(self))
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(gains, self.terms)
        return Linear(matrix, self.offset * gains + np.asarray(offset, float))

    def transform(self, matrix: ArrayLike | Sparse, offset: ArrayLike = 0.0) -> Linear:
        """matrix @ values + offset."""
        left = sparse.csr_array(matrix if sparse.issparse(matrix) else np.atleast_2d(np.asarray(matrix, float)))
        return Linear(left @ self.matrix, left @ self.offset + np.asarray(offset, float))

    def summed(self, targets: Array) -> Linear:
        """Each value added into the result that it names."""
        return self.transform(sparse.csr_array((np.ones(len(self)), (targets, np.arange(len(self))))))

    @property
    def terms(self) -> Array:
        """How many variables each value depends on."""
        return np.asarray(np.diff(self.matrix.indptr))


def constants(values: ArrayLike) -> Linear:
    """Values that depend on no variable."""
    offset = np.asarray(values, float).ravel()
    return Linear(sparse.csr_array((len(offset), VARIABLES)), offset)


def variables(indices: ArrayLike) -> Linear:
    """The variables with these numbers, as values."""
    columns = np.asarray(indices, np.int32)
    count = len(columns)
    matrix = sparse.csr_array((np.ones(count), columns, np.arange(count + 1, dtype=np.int32)), (count, VARIABLES))
    return Linear(matrix, np.zeros(count))


def stack(parts: Sequence[Linear]) -> Linear:
    """The values of all the parts, in order."""
    matrix = sparse.csr_array(sparse.vstack([part.matrix for part in parts], format="csr"))
    return Linear(matrix, np.concatenate([part.offset for part in parts]))


@dataclass(frozen=True)
class Quantized:
    """Real values that each have a register: value = offset + register × scale."""

    registers: list[int]
    scale: Array
    offset: Array

    @property
    def linear(self) -> Linear:
        return variables(self.registers).scaled(self.scale, self.offset)

    @property
    def scaled_registers(self) -> tuple[ScaledRegister, ...]:
        return tuple(map(ScaledRegister, self.registers, self.offset.tolist(), self.scale.tolist()))

    def __getitem__(self, rows: slice) -> Quantized:
        return Quantized(self.registers[rows], self.scale[rows], self.offset[rows])

    def output(self, i: int, name: str, unit: str, role: int = TRACE) -> Output:
        """Value `i` as one of a bundle's outputs."""
        return Output(name, unit, self.registers[i], role, float(self.offset[i]), float(self.scale[i]))


def rounded(values: ArrayLike) -> list[int]:
    """The values as a flat list of integers, rounded to the nearest with halves going up."""
    integers: list[int] = np.floor(np.asarray(values, float) + 0.5).astype(np.int64).ravel().tolist()
    return integers
