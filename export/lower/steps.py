"""Lowers the ONNX operators that round: int8 quantization, casts to integers and one-hot categories."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from onnx import helper

from export.arrays import Array
from export.lower import arithmetic, linear_nodes
from export.lower.builder import Builder
from export.lower.linear import Linear, Quantized, constants, stack
from export.lower.tensors import Context, Lowering, Node, Tensor

_COARSE = 2.0**-13  # of a reading's range: a float32 step above this is felt in the result
_NUDGE = 2.0**-27  # of a value's size: a few counts, so that a whole number never falls just below itself


def keep_precise(builder: Builder, registers: Sequence[int]) -> None:
    """Forbid the narrowing of any operator that feeds these registers.

    Before a step, an error too rare to show on the trial's rows still moves some later row by the whole step.
    """
    needed, end, feeding = set(registers), builder.registers, set()
    for i, op in reversed(list(enumerate(builder.ops))):
        end -= op.results
        if not needed.isdisjoint(range(end, end + op.results)):
            needed.update(op.sources)
            feeding.add(i)
    for choice in builder.choices:
        if choice.op in feeding:
            choice.options = 1


def _rounded(builder: Builder, value: Linear, rectify: bool = False) -> Linear:
    """To the nearest whole number. In two steps, as only a power of two is exact when a weight is so small."""
    value = builder.settle(value)
    reach = np.abs(builder.bounds(value)).max(axis=0) + 1
    fine = builder.store(value, 2 ** np.ceil(np.log2(reach / builder.full_scale)))
    return builder.store(fine.linear, 1.0, rectify).linear


def as_float32(builder: Builder, readings: Quantized, before_steps: bool) -> Quantized:
    """Readings as a model of float32 inputs sees them, where that differs: at 2388 ± 0.01 there are only 80 floats.

    `before_steps`, as a tree's splits are, any difference counts. A range may cross one power of two, where the step
    between floats doubles.
    """
    low, high = builder.bounds(readings.linear)
    steps = np.spacing(np.abs([low, high]).astype(np.float32)).astype(float)
    felt = before_steps | (steps.max(axis=0) > _COARSE * (high - low))
    coarse = np.flatnonzero(felt & (high > low) & (low * high > 0) & (steps.max(axis=0) <= 2 * steps.min(axis=0)))
    if not len(coarse):
        return readings
    low, high, (below, above) = low[coarse], high[coarse], steps[:, coarse]
    power = np.sign(low) * 2 ** np.floor(np.log2(np.maximum(abs(low), abs(high))))
    pivot = np.clip(power, low, high).astype(np.float32).astype(float)
    apart = readings.linear[coarse].scaled(1.0, -pivot)
    up, down = (_rounded(builder, apart.scaled(1 / step), rectify=True).scaled(step) for step in (above, -below))
    # Back to full scale, or their weights would leave no bits to those of the other readings.
    fine = builder.store(up + down, (high - low + above + below) / builder.full_scale)
    keep_precise(builder, fine.registers)
    registers, scale, offset = np.array(readings.registers), readings.scale.copy(), readings.offset.copy()
    registers[coarse], scale[coarse], offset[coarse] = fine.registers, fine.scale, pivot
    return Quantized(registers.tolist(), scale, offset)


def _scale_and_zero(node: Node, inputs: Sequence[Tensor | None]) -> list[Array]:
    """For each value, whether they are given for the tensor or for each channel."""
    given = [tensor for tensor in inputs[1:] if tensor]
    if node.get("block_size") or any(tensor.values is not None for tensor in given):
        raise node.unsupported("by blocks, or with a scale that depends on the input")
    along = [-1 if axis == node.get("axis", 1) % len(node.shape) else 1 for axis in range(len(node.shape))]
    settings = [*(tensor.example.astype(float) for tensor in given), np.zeros(1)][:2]
    return [np.broadcast_to(setting.reshape(along), node.shape).ravel() for setting in settings]


def _quantize(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    builder, (scale, zero) = context.builder, _scale_and_zero(node, inputs)
    kind = inputs[2].example.dtype if len(inputs) > 2 and inputs[2] else np.dtype(np.uint8)
    if kind.kind not in "iu" or (node.get("output_dtype") and len(inputs) < 3):
        raise node.unsupported("other than to integers of 8 or 16 bits with a zero point")
    value, limits = inputs[0].linear.scaled(1 / scale), np.iinfo(kind)
    for sign, limit in ((1.0, limits.min), (-1.0, limits.max)):
        value = arithmetic.maximum(builder, constants(sign * (limit - zero)), value.scaled(sign)).scaled(sign)
    return _rounded(builder, value).scaled(1.0, zero)


def _dequantize(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    scale, zero = _scale_and_zero(node, inputs)
    return inputs[0].linear.scaled(scale, -zero * scale)


def _truncated(builder: Builder, tensor: Tensor) -> Linear:
    """Towards zero, as a cast to an integer goes."""
    if tensor.example.dtype.kind != "f":
        return tensor.linear
    value = builder.settle(tensor.linear)
    (low, high), count = builder.bounds(value), len(value)
    both = stack([value, value.scaled(-1.0)]).scaled(1.0, np.tile(_NUDGE * (abs(low) + abs(high)), 2) - 0.5)
    floors = _rounded(builder, both, rectify=True)
    whole = builder.store(floors[:count] - floors[count:])
    keep_precise(builder, whole.registers)
    return whole.linear


def _cast(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear | list[Linear]:
    if helper.tensor_dtype_to_np_dtype(node.get("to")) in (np.int32, np.int64):
        return _truncated(context.builder, inputs[0])
    return linear_nodes.LOWERINGS["Cast"](context, node, inputs)


def _indicators(builder: Builder, tensor: Tensor, categories: Array) -> Linear:
    """Values × categories: 1 where they are equal, else 0. That is the second difference of a ReLU."""
    value = _truncated(builder, tensor)
    apart = value[np.repeat(np.arange(len(value)), len(categories))].scaled(1.0, -np.tile(categories, len(value)))
    ramps, count = builder.store(stack([apart.scaled(1.0, by) for by in (1, 0, -1)]), 1.0, True).linear, len(apart)
    peaks = ramps[:count] + ramps[count : 2 * count].scaled(-2.0) + ramps[2 * count :]
    stored = builder.store(builder.store(peaks, 1.0).linear, 1 / builder.full_scale)
    builder.counts[stored.registers] = 0, builder.full_scale
    keep_precise(builder, stored.registers)
    return stored.linear


def _one_hot_encoder(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    if not node.get("cats_int64s"):
        raise node.unsupported("of text")
    return _indicators(context.builder, inputs[0], np.array(node.get("cats_int64s")))


def _one_hot(context: Context, node: Node, inputs: Sequence[Tensor]) -> Linear:
    if node.get("axis", -1) not in (-1, len(node.shape) - 1) or inputs[2].values is not None:
        raise node.unsupported("along an axis other than the last")
    depth, (off, on) = node.shape[-1], inputs[2].example.astype(float)
    found = _indicators(context.builder, inputs[0], np.arange(-depth, depth))  # a negative index counts from the end
    places = np.arange(len(found))
    return found.summed(places // (2 * depth) * depth + places % depth).scaled(on - off, off)


LOWERINGS: dict[str, Lowering] = {
    "Cast": _cast,
    "QuantizeLinear": _quantize,
    "DequantizeLinear": _dequantize,
    "OneHotEncoder": _one_hot_encoder,
    "OneHot": _one_hot,
}
