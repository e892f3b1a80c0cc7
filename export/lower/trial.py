"""The rows on which a lowering is measured against ONNX Runtime."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan

import numpy as np

from edge.bundle.reader import LINEAR, Channel
from edge.engines.onnx_model import OnnxModel
from edge.health.intake import encode
from edge.ops.registers import MISSING
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.linear import Quantized


def _encoded(channel: Channel, reading: float) -> int:
    if isnan(reading):  # only the twin of such a reading is used, and its linear register must not widen any range
        return 0 if channel.encoding == LINEAR else MISSING
    return encode(channel, reading)


@dataclass(frozen=True)
class Trial:
    readings: Array
    exact: Array  # ONNX Runtime's results
    judged: Array  # all but the made-up rows whose result is far outside that of the data

    def registers(self, channels: Sequence[Channel]) -> Array:
        """A reading may have a twin channel, in a second run of them. A window's rows lie end to end."""
        columns = self.readings.reshape(-1, self.readings.shape[-1]).T.tolist()
        encoded = np.array([[_encoded(c, x) for x in columns[i % len(columns)]] for i, c in enumerate(channels)]).T
        return encoded.reshape(len(self.readings), -1)

    def error(self, builder: Builder, result: Quantized) -> float:
        """Of a lowering that was built on these rows."""
        return self.error_of(builder.observed(result.linear))

    def error_of(self, results: Array) -> float:
        """The largest, in a column of results for these rows."""
        return float(abs(results[:, 0] - self.exact)[self.judged].max())


def with_gaps(trial: Trial, model: OnnxModel, gaps: Array, seed: int) -> Trial:
    """Each row as it is, and again with readings missing: as in a row of the mask `gaps`, or any of its columns."""
    random, count = np.random.default_rng(seed), len(trial.readings)
    masks = random.choice(gaps[gaps.any(axis=1)], count)
    masks[::2] = (gaps.any(axis=0) & (random.random(masks.shape) < random.random((count, 1))))[::2]
    readings = np.where(masks, np.nan, trial.readings)
    exact = np.nan_to_num(model.predict(readings)[:, 0], nan=np.inf)
    return Trial(np.vstack([trial.readings, readings]), np.append(trial.exact, exact), np.tile(trial.judged, 2))


def as_inputs(data: Array, channels_first: bool) -> Array:
    """Rows, or windows of rows, each laid flat in the order that the model takes."""
    return (data.swapaxes(1, -1) if channels_first else data).reshape(len(data), -1)


def make_trial(
    model: OnnxModel, data: Array, outputs: Array, box: Array, count: int, seed: int, channels_first: bool = False
) -> Trial:
    """Rows of the data; rows between them; and rows from all over the box, its faces and corners included."""
    random, (low, high) = np.random.default_rng(seed), box
    own = data[random.permutation(len(data))[: count * (1 if seed == 0 else 8)]]
    a, b = data[random.integers(len(data), size=(2, count))]
    anywhere = random.uniform(-0.1, 1.1, (count, *data.shape[1:]))
    if data.ndim == 3:  # noise averages out over a window, so every other one holds still
        anywhere[::2] = anywhere[::2, :1]
    anywhere[: count // 8] = anywhere[: count // 8].round()
    made = np.vstack(
        [a + (b - a) * random.random((count, *[1] * (data.ndim - 1))), low + (high - low) * anywhere.clip(0, 1)]
    )
    kinds = np.concatenate([[kind] * int(np.prod(shape)) for shape, kind in model.inputs.values()])
    for i, kind in enumerate(kinds[: data.shape[-1]]):  # as the model will see them
        made[..., i] = made[..., i].astype(kind).clip(low[i], high[i])
    readings = np.vstack([own, made])
    exact, span = model.predict(as_inputs(readings, channels_first))[:, 0], np.ptp(outputs)
    judged = (exact >= outputs.min() - span) & (exact <= outputs.max() + span)
    finite = np.isfinite(exact)
    return Trial(readings[finite], exact[finite], judged[finite])
