"""Recognises weighted sums of a function of distance, however the graph spells them, as one kernel operator."""

from __future__ import annotations

import numpy as np

from edge.ops.tables import MAX_DIMENSIONS, KernelSum, difference_bits
from export.arrays import Array
from export.lower import batch, curves
from export.lower.builder import WEIGHT_BITS, Builder, Pending, within_reason
from export.lower.linear import Linear, rounded, variables


def _distances(builder: Builder, argument: Linear) -> tuple[Array, Array, Array, float, float] | None:
    """Where each argument is base + sign × ‖gains × registers − centre‖²: registers, gains, centres, base, sign."""
    used = set(np.unique(argument.matrix.indices).tolist())
    pairs = np.array([(plain, *square) for plain, square in builder.squares.items() if square[0] in used])
    if not 0 < len(pairs) <= MAX_DIMENSIONS or not used <= set(pairs[:, :2].ravel().tolist()):
        return None
    registers, squares, shifts = pairs.T
    quadratic = argument.matrix[:, squares].toarray() / 2.0**shifts
    sign = float(np.sign(quadratic[0, 0]))
    if not np.allclose(quadratic, quadratic[0], 1e-6, 0) or (sign * quadratic[0] <= 0).any():
        return None
    gains = np.sqrt(sign * quadratic[0])
    centres = -sign * argument.matrix[:, registers].toarray() / (2 * gains)
    norms = (centres**2).sum(axis=1)
    bases, noise = argument.offset - sign * norms, 1e-5 * norms.max()
    if np.ptp(bases) > noise:
        return None
    return registers, gains, centres, float(bases.mean()) * (abs(bases.mean()) > noise), sign


def _padded(part: Linear, rows: Array, first: int) -> tuple[Array, Array]:
    """For each of these values, the centres that it sums and their weights, with zeros up to the longest."""
    indices, weights = np.zeros((2, len(rows), part.terms.max()))
    for i, row in enumerate(rows):
        own = slice(*part.matrix.indptr[row : row + 2])
        indices[i, : part.terms[row]], weights[i, : part.terms[row]] = (
            part.matrix.indices[own] - first,
            part.matrix.data[own],
        )
    return indices.astype(int), weights


def kernel_sum(builder: Builder, pending: Pending, part: Linear) -> Linear | None:
    """None where the pending values are no function of distance, or are not merely summed."""
    rows = np.flatnonzero(part.terms)
    found = _distances(builder, pending.argument)
    if found is None or part.terms.max() < 2 or len(rows) * part.terms.max() > 2 * len(pending.argument):
        return None
    registers, gains, centres, base, sign = found
    indices, weights = _padded(part, rows, pending.first)
    ends = builder.counts[registers].T * gains
    reach_bits = min(difference_bits(len(registers)) - 1, 29)  # so that no difference is limited
    unit = max(abs(ends).max(), abs(centres).max()) / (0.98 * 2**reach_bits)
    point = builder.store(variables(registers).scaled(gains), unit)

    farthest = float(np.maximum((centres - ends[0]) ** 2, (centres - ends[1]) ** 2).sum(axis=1).max())
    curve = curves.fit_curve(
        lambda d: pending.function(base + sign * d), 0.0, farthest, builder.choose(curves.ACCURACY_BITS)
    )
    # The operator has no offset and steps by powers of two: sample the function again on such a grid.
    step_bits = max(0, int(np.floor(np.log2(curve.step / unit**2))))
    grid = np.arange(max(4, np.ceil(curve.high / unit**2 / 2**step_bits) + 1)) * 2.0**step_bits * unit**2
    # Values and weights share the sum's 61 bits; this split balances the errors of rounding each.
    value_bits = min(max(map(abs, curve.values)).bit_length() or 1, (61 - weights.shape[1].bit_length()) // 2)
    values, scale, offset = curves.quantize(pending.function(base + sign * grid), value_bits)
    bits = min(curves.fraction_bits(len(values)), step_bits)
    centre_shift = max(0, reach_bits - builder.choose(WEIGHT_BITS))
    total_room = 0.99 * 2**61 / (max(map(abs, values)) + 1)
    weight_unit = max(
        abs(weights).max() / (2 ** builder.choose(WEIGHT_BITS) - 1), abs(weights).sum(axis=1).max() / total_room
    )
    counts = np.floor(weights / weight_unit + 0.5)

    def make(result_shift: int) -> KernelSum:
        return KernelSum(
            point.registers,
            results=len(rows),
            centres=rounded(centres[indices] / unit / 2**centre_shift),
            weights=rounded(counts),
            values=values,
            centre_shift=centre_shift,
            distance_shift=step_bits - bits,
            cell_bits=bits,
            result_shift=result_shift,
        )

    def shift_for(reach: float) -> int:
        return max(0, int(np.ceil(np.log2(reach / builder.full_scale + 1e-30))))

    reach = abs(counts).sum(axis=1) * max(map(abs, values))
    coarse = shift_for(reach.max())
    seen = batch.apply(make(coarse), builder.samples[::8])[0] * 2.0**coarse
    low, high = within_reason((-reach, reach), np.vstack([seen - 2.0**coarse, seen + 2.0**coarse]))
    shift = shift_for(max(-low.min(), high.max()))
    sums = builder.append(make(shift), 2.0**shift, 0.0, (low, high)).linear
    placed = np.zeros((len(part), len(rows)))
    placed[rows, np.arange(len(rows))] = 1
    return sums.scaled(weight_unit * scale, counts.sum(axis=1) * weight_unit * offset).transform(placed)
