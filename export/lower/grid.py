"""Compiles any model of a few inputs into one interpolated table."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from edge.engines.onnx_model import OnnxModel
from edge.ops.tables import MAX_AXES, Table
from export.arrays import Array
from export.lower import batch, curves
from export.lower.builder import Builder
from export.lower.linear import Quantized
from firmware_bridge.errors import BoardlifeError

MAX_POINTS = 2_000_000
_LINES = 200


class Grid:
    """Tables of one model over one box."""

    def __init__(self, model: OnnxModel, box: Array) -> None:
        self._model, self._box = model, box
        self._axes = np.flatnonzero(box[1] > box[0])
        if not 0 < len(self._axes) <= MAX_AXES:
            raise BoardlifeError(
                f"{model.name}: --table takes 1 to {MAX_AXES} inputs that vary, not {len(self._axes)}: leave it out"
            )
        self._axis_error = functools.cache(self._measure_axis)
        self._values = functools.lru_cache(1)(self._evaluate)

    def _at(self, shares: Array) -> Array:
        """The model at places given as shares of each axis."""
        rows = np.tile(self._box[0], (len(shares), 1))
        rows[:, self._axes] += shares * np.ptp(self._box, axis=0)[self._axes]
        values = self._model.predict(rows)[:, 0]
        if not np.isfinite(values).all():
            raise BoardlifeError(f"{self._model.name}: it is not finite all over the inputs' ranges: narrow --data")
        return np.asarray(values)

    def _evaluate(self, sizes: tuple[int, ...]) -> Array:
        return self._at(np.indices(sizes).reshape(len(sizes), -1).T / (np.array(sizes) - 1))

    def _measure_axis(self, axis: int, size: int) -> float:
        """The error between the points of one axis, along lines where the other inputs are exact."""
        lines = max(8, min(_LINES, 20_000 // size))
        starts = np.random.default_rng(axis).uniform(-0.2, 1.2, (lines, 1, len(self._axes))).clip(0, 1)
        places = np.repeat(starts, 2 * size - 1, axis=1)
        places[:, :, axis] = np.linspace(0, 1, 2 * size - 1)
        exact = self._at(places.reshape(-1, len(self._axes))).reshape(lines, -1)
        values, scale, offset = curves.quantize(exact[:, ::2], 29)
        between = np.arange(1, 2 * size - 1, 2)[:, None]
        found = [
            batch.interpolate(between, line, np.array([size]), np.array([1]))
            for line in np.reshape(values, (lines, -1))
        ]
        return float(abs(np.array(found) * scale + offset - exact[:, 1::2]).max())

    def growing_sizes(self, allowed: float) -> Iterator[tuple[int, ...]]:
        """Ever finer grids, each refined on its worst axis, from the first that may meet the error."""
        sizes = [2] * len(self._axes)
        while True:
            errors = [self._axis_error(axis, size) for axis, size in enumerate(sizes)]
            worst, now = int(np.argmax(errors)), tuple(sizes)
            sizes[worst] += 1 + sizes[worst] // 12
            last = math.prod(sizes) > MAX_POINTS or sizes[worst] > 2**14
            if last or (max(errors) <= allowed and sum(errors) <= 2 * allowed):
                yield now
            if last:
                return

    def lower(self, builder: Builder, sizes: tuple[int, ...], value_bits: int) -> Quantized:
        """Add the table with so many points on each axis, and values of so many bits."""
        (low, high), counts = self._box[:, self._axes], np.array(sizes)
        bits = np.array([curves.fraction_bits(size) for size in sizes])
        positions = builder.store(
            builder.channels.linear[self._axes].scaled(1.0, -low), (high - low) / (counts - 1) / 2**bits
        )
        exact = self._values(sizes)
        values, scale, offset = curves.quantize(exact, value_bits)
        op = Table(positions.registers, values=values, sizes=list(sizes), cell_bits=bits.tolist())
        return builder.append(op, scale, offset, (exact.min(keepdims=True), exact.max(keepdims=True)))
