"""Weighted sums. Each group of sources gives a run of results, and rows of weights repeat, as in a convolution."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from operator import mul, rshift

from edge.ops.fixed_point import Ints
from edge.ops.functions import Compute, gather
from edge.ops.program import Op

_FEW_RESULTS = 8
_MAX_PACKED = 1 << 16  # weights: packed, each takes 8 bytes
_Row = tuple[Ints, int, int]  # weights, the bias with the half that rounds, and the shift


def affine(op: Op, state: list[int]) -> Compute:
    """Three forms of the same sums, each the quickest for its shape."""
    weights, biases, shifts, (width, rectify) = op.arrays
    rows: list[_Row] = [
        (weights[i * width : (i + 1) * width], bias + (1 << bits >> 1), bits)
        for i, (bias, bits) in enumerate(zip(biases, shifts))
    ]
    sources = [op.sources[at : at + width] for at in range(0, len(op.sources), width)]
    each = op.results // len(sources)
    if len(op.sources) <= 4 and op.results <= _FEW_RESULTS:  # as one group, with zeros for the others' sources
        spread = enumerate(rows * (op.results // len(rows)))
        rows = [([0] * (i // each * width) + list(row), bias, bits) for i, (row, bias, bits) in spread]
        return _by_fours(op.sources, rows, rectify)
    if each == len(rows) > 4 and len(weights) <= _MAX_PACKED:
        return _side_by_side(sources, rows, rectify)
    rows *= op.results // len(rows)
    return _by_rows([(own, rows[i * each : (i + 1) * each]) for i, own in enumerate(sources)], rectify)


def _by_rows(groups: Sequence[tuple[Ints, list[_Row]]], rectify: int) -> Compute:
    gathered = [(gather(sources), rows) for sources, rows in groups]

    def compute(registers: list[int]) -> list[int]:
        sums = []
        for inputs, rows in gathered:
            x = inputs(registers)
            for row, bias, bits in rows:
                total = sum(map(mul, row, x), bias) >> bits
                sums.append(0 if rectify and total < 0 else total)
        return sums

    return compute


def _by_fours(sources: Ints, rows: Sequence[_Row], rectify: int) -> Compute:
    """Up to four terms, written out. Those that are not there have a weight of zero."""
    i, j, k, m = (*sources, 0, 0, 0)[:4]
    padded = [(*(*row, 0, 0, 0)[:4], bias, bits) for row, bias, bits in rows]
    wide = len(sources) > 2

    def compute(registers: list[int]) -> list[int]:
        sums, w, x, y, z = [], registers[i], registers[j], registers[k], registers[m]
        for a, b, c, d, bias, bits in padded:
            total = (a * w + b * x + c * y + d * z + bias if wide else a * w + b * x + bias) >> bits
            sums.append(0 if rectify and total < 0 else total)
        return sums

    return compute


def _side_by_side(sources: Sequence[Ints], rows: Sequence[_Row], rectify: int) -> Compute:
    """One long integer holds a column's weights, 64 bits apart, so that one product serves every row.

    No sum leaves int64. With 2⁶³ added, none is negative either, so none borrows from its neighbour.
    """
    lanes, inputs = struct.Struct(f"<{len(rows)}q"), list(map(gather, sources))
    signs = int.from_bytes(lanes.pack(*[-1 << 63] * len(rows)), "little")
    weights, biases, shifts = zip(*rows)
    start, *columns = ((int.from_bytes(lanes.pack(*own), "little") ^ signs) - signs for own in (biases, *zip(*weights)))
    start, size, unpack = start + signs, lanes.size, lanes.unpack

    def compute(registers: list[int]) -> list[int]:
        sums: list[int] = []
        for own in inputs:
            packed = sum(map(mul, columns, own(registers)), start) ^ signs
            sums += map(rshift, unpack(packed.to_bytes(size, "little")), shifts)
        return [total if total > 0 else 0 for total in sums] if rectify else sums

    return compute
