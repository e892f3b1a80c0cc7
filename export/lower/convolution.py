"""Lowers convolution and max pooling. The positions of a sequence share their weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csgraph

from edge.ops.affine import Affine, Convolution, MaxPool
from export.arrays import Array
from export.lower import affine, linear_nodes
from export.lower.builder import WEIGHT_BITS, Builder, Pending
from export.lower.linear import Linear, Quantized, constants, rounded, stack, variables
from export.lower.tensors import Context, Lowering, Node, Tensor

_ROW_SUM = 2**29  # of a filter's weights, in counts of the result for a count of each source


@dataclass(frozen=True)
class _Filters:
    """A convolution along the padded positions of its input."""

    inputs: Quantized  # positions × channels; each channel has one scale and one offset
    weights: Array  # filters × taps × the channels of a group
    biases: Array
    stride: int
    dilation: int
    groups: int

    def store(self, builder: Builder, gains: Array, offsets: Array, rectify: bool) -> Linear:
        """gain × result + offset for each filter, as filters × positions."""
        count, taps, width = self.weights.shape
        channels = width * self.groups
        read = np.arange(channels).reshape(self.groups, 1, width).repeat(count // self.groups, axis=0)
        weights = self.weights * gains[:, None, None]
        biases = self.biases * gains + offsets + (weights * self.inputs.offset[read]).sum(axis=(1, 2))
        weights = (weights * self.inputs.scale[read]).reshape(count, -1)

        registers = np.reshape(self.inputs.registers, (-1, channels))
        starts = np.arange(0, len(registers) - (taps - 1) * self.dilation, self.stride)
        patches = registers[starts[:, None] + np.arange(taps) * self.dilation]  # positions × taps × channels
        patches = patches.reshape(len(starts), taps, self.groups, width).swapaxes(1, 2)
        patches = patches.reshape(len(starts), self.groups, -1)
        seen = _convolve(builder.samples, patches, weights) + biases
        low, high = builder.counts.T
        middle = _convolve((low + high)[None] / 2, patches, weights)[0] + biases
        reach = _convolve((high - low)[None] / 2, patches, abs(weights))[0]
        low, high = builder.trusted((middle - reach).ravel(), (middle + reach).ravel(), seen.reshape(-1, middle.size))
        if rectify:
            low, high = np.maximum(low, 0), np.maximum(high, 0)

        bits = builder.choose(WEIGHT_BITS)
        finest = max(abs(weights).sum(axis=1).max() / _ROW_SUM, abs(weights).max() / (2**bits - 1))
        scale = max(max(-low.min(), high.max()) / builder.full_scale, finest, abs(biases).max() / 2**58) or 1.0
        if rectify:
            scale *= builder.coarsening(seen / scale)
        typical = builder.typical[patches].mean(axis=0).repeat(count // self.groups, axis=0)
        table = affine.quantize(weights / scale, biases / scale, bits, typical)
        op = Convolution(
            self.inputs.registers,
            middle.size,
            weights=rounded(table[:, :-2]),
            biases=rounded(table[:, -2]),
            shifts=rounded(table[:, -1]),
            channels=channels,
            taps=taps,
            stride=self.stride,
            dilation=self.dilation,
            groups=self.groups,
            rectify=int(rectify),
        )
        return builder.append(op, scale, 0.0, (low, high)).linear[_transposed(len(starts), count)]


def _convolve(samples: Array, patches: Array, weights: Array) -> Array:
    """Samples × positions × filters, in floating point. `patches` is positions × groups × registers."""
    grouped = weights.reshape(patches.shape[1], -1, weights.shape[1]).swapaxes(1, 2)
    sums = [(samples[:, patch].swapaxes(0, 1) @ grouped).swapaxes(0, 1) for patch in patches]
    return np.stack(sums, axis=1).reshape(len(samples), len(patches), len(weights))


def _transposed(rows: int, columns: int) -> Array:
    return np.arange(rows * columns).reshape(rows, columns).T.ravel()


@dataclass
class _PendingConvolution(Pending):
    """It waits to see whether a bias, a batch normalisation and a ReLU follow, which it then takes in."""

    filters: _Filters = field(kw_only=True)
    plain: Linear | None = None

    def rectified(self, builder: Builder, value: Linear) -> Linear | None:
        places, count = value.matrix.indices - self.first, len(self.filters.weights)
        if (value.terms != 1).any() or not np.array_equal(np.sort(places), np.arange(len(self.argument))):
            return None
        gains, offsets = (each[np.argsort(places)].reshape(count, -1) for each in (value.matrix.data, value.offset))
        if np.ptp(gains, axis=1).any() or np.ptp(offsets, axis=1).any():
            return None
        return self.filters.store(builder, gains[:, 0], offsets[:, 0], rectify=True)[places]


def _resolve(builder: Builder, pending: Pending, part: Linear) -> Linear:
    assert isinstance(pending, _PendingConvolution)
    if pending.plain is None:
        count = len(pending.filters.weights)
        pending.plain = pending.filters.store(builder, np.ones(count), np.zeros(count), rectify=False)
    return pending.plain.transform(part.matrix[:, pending.first : pending.first + len(pending.argument)])


def _constant_registers(builder: Builder, counts: Array) -> Array:
    """A register that holds each of these numbers."""
    distinct, which = np.unique(rounded(counts), return_inverse=True)
    zeros = [0] * len(distinct)
    op = Affine([0], len(distinct), weights=zeros, biases=distinct.tolist(), shifts=zeros, width=1, rectify=0)
    return np.asarray(builder.append(op, 1.0, 0.0, (distinct, distinct)).registers)[which]


def _store_sets(builder: Builder, value: Linear, sets: Array) -> Quantized:
    """Give each value a register, so that those of one set have one positive scale and one offset."""
    value = builder.settle(value)
    fixed, moving = np.flatnonzero(value.terms == 0), np.flatnonzero(value.terms)
    registers, scales, offsets = np.zeros(len(value), int), np.ones(sets.max() + 1), np.zeros(sets.max() + 1)
    if plain := bool((value.terms <= 1).all()):
        registers[moving] = value.matrix.indices
        scales[sets[moving]], offsets[sets[moving]] = value.matrix.data, value.offset[moving]
        plain = bool(
            (scales > 0).all()
            and np.array_equal(scales[sets[moving]], value.matrix.data)
            and np.array_equal(offsets[sets[moving]], value.offset[moving])
            and (abs(value.offset - offsets[sets]) < 2**31 * scales[sets] - scales[sets]).all()
        )
    if not plain:
        lows, highs = (end[_firsts(sets)] for end in affine.pooled(builder.bounds(value), sets))
        offsets = (lows + highs) / 2
        steepest = np.zeros(len(offsets))
        np.maximum.at(steepest, sets, abs(value.matrix).sum(axis=1))
        scales = np.maximum((highs - lows) / 2 / builder.full_scale, steepest / 2**7)
        scales[scales == 0] = 1.0
        own = sets[moving]
        registers[moving] = builder.store(value[moving].scaled(1.0, -offsets[own]), scales[own]).registers
    if len(fixed):
        registers[fixed] = _constant_registers(builder, ((value.offset - offsets[sets]) / scales[sets])[fixed])
    return Quantized(registers.tolist(), scales[sets], offsets[sets])


def _firsts(sets: Array) -> Array:
    return np.asarray(np.unique(sets, return_index=True)[1])


def _padding(node: Node, axis: int, length: int, span: int, stride: int) -> tuple[int, int]:
    """The positions before and after the input, along a spatial axis."""
    mode, rank = node.get("auto_pad", "NOTSET"), len(node.shape) - 2
    if mode.startswith("SAME"):
        total = max((node.shape[2 + axis] - 1) * stride + span - length, 0)
        before = total // 2 if mode == "SAME_UPPER" else total - total // 2
        return before, total - before
    pads = node.get("pads", [0] * 2 * rank)
    return pads[axis], pads[rank + axis]


def _conv(context: Context, node: Node, inputs: Sequence[Tensor | None]) -> Linear:
    data, kernel, bias = [*inputs, None][:3]
    assert data
    assert kernel
    if kernel.values is not None or (bias and bias.values is not None):
        raise node.unsupported("with weights that depend on the input")
    (batch, _, *sizes), weights = data.example.shape, kernel.example.astype(float)
    axis = int(np.argmax(sizes))
    others = [i for i in range(len(sizes)) if i != axis]
    stride, dilation = (node.get(name, [1] * len(sizes))[axis] for name in ("strides", "dilations"))
    # Keras writes one dimension as two. A kernel as wide as the other axis takes that as more channels.
    if (
        (batch > 1 and stride > 1)
        or any(node.shape[2 + i] > 1 or weights.shape[2 + i] != sizes[i] for i in others)
        or any(any(_padding(node, i, sizes[i], sizes[i], 1)) for i in others)
    ):
        return linear_nodes.mix(context, node, inputs)
    count, taps = len(weights), weights.shape[2 + axis]
    places = np.moveaxis(np.arange(data.example.size).reshape(data.example.shape), 2 + axis, 0).reshape(sizes[axis], -1)
    pads = _padding(node, axis, sizes[axis], (taps - 1) * dilation + 1, stride)
    places = np.pad(places, (pads, (0, 0)), constant_values=data.example.size)
    # Keras writes a dilation as a batch of interleaved sequences. Interleaved again, they are one.
    places = places.reshape(len(places) * batch, -1)
    padded = stack([data.linear, constants([0.0])])[places.ravel()]
    filters = _Filters(
        _store_sets(context.builder, padded, np.arange(places.size) % places.shape[1]),
        np.moveaxis(weights, 2 + axis, 1).reshape(count, taps, -1),
        bias.example.astype(float) if bias else np.zeros(count),
        stride,
        dilation * batch,
        node.get("group", 1),
    )
    results = np.arange(count * node.shape[2 + axis] * batch)
    interleaved = context.builder.defer(
        lambda first: _PendingConvolution(first, variables(first + results), np.asarray, _resolve, filters=filters)
    )
    return interleaved[_transposed(len(results) // batch, batch)]


def _max_pool(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    builder, value = context.builder, inputs[0].linear
    windows = node.remember("windows", lambda: linear_nodes.jacobian(node, inputs, len(value))[0])
    sizes = np.diff(windows.indptr)[:, None]
    places = windows.indices[windows.indptr[:-1, None] + np.minimum(np.arange(sizes.max()), sizes - 1)]
    stored = _store_sets(builder, value, csgraph.connected_components(windows.T @ windows)[1])
    low, high = (end[places].max(axis=1) for end in builder.bounds(stored.linear))
    op = MaxPool(np.array(stored.registers)[places].ravel().tolist(), len(places))
    return builder.append(op, stored.scale[places[:, 0]], stored.offset[places[:, 0]], (low, high)).linear


LOWERINGS: dict[str, Lowering] = {
    "Conv": _conv,
    "MaxPool": _max_pool,
    "GlobalMaxPool": _max_pool,
    "ReduceMax": _max_pool,
}
