"""Lowers the delamination monitor: the sampler, the physics index, the data index and their combination."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import onnx

from edge.bundle.reader import FAULT, Bundle, MonitorSpec
from edge.engines.onnx_model import OnnxModel
from edge.ops.fixed_point import ONE
from export.arrays import Array
from export.lower.assemble import assemble
from export.lower.builder import Builder
from export.lower.graph import Graph
from export.lower.linear import Linear, Quantized, stack
from export.lower.precision import FULL_SCALE, Lowered, narrow
from export.lower.trial import Trial
from export.train.delamination.hybrid import Example
from export.train.delamination.physics_index import PhysicsIndex
from export.train.delamination.sampling import Sampling
from export.train.regressors.regressor import Regressor

_TOLERANCE = 0.0005  # of the index


def _trial(model: onnx.ModelProto, examples: Sequence[Example], scales: Array, seed: int) -> Trial:
    """Cycles of the runs, some with failed sensors, and mixtures of them: all on the registers' own grid."""
    random = np.random.default_rng(seed)
    rows = np.vstack([np.column_stack([e.changes, e.physics]) for e in examples])
    first, second = rows[random.integers(len(rows), size=(2, 1500))]
    mixed = first + (second - first) * random.random(first.shape) * (random.random((len(first), 1)) < 0.3)
    readings = (np.hstack([mixed, random.random((len(mixed), rows.shape[1] - 1)) < 0.12]) / scales).round() * scales
    exact = OnnxModel(model.SerializeToString(), "the data index").predict(readings)[:, 0]
    return Trial(readings, exact, np.ones(len(exact), bool))


def _jump_at_the_end(builder: Builder, share: Linear, cap: float) -> Linear:
    """The paper's equation 1: the index runs up to the cap, and then jumps to 1."""
    ramp = builder.store(share.transform([[500.0], [500.0]], [-499.0, -500.0]), 10 / ONE, rectify=True)
    return share.scaled(cap) + ramp.linear.transform([1 - cap, cap - 1])


def lower_monitor(
    model: onnx.ModelProto,
    sampling: Sampling,
    physics: PhysicsIndex,
    combiner: Regressor,
    examples: Sequence[Example],
    spec: MonitorSpec,
    paper_cap: float,
) -> Bundle:
    """The combiner is linear. A `paper_cap` of 0 leaves the index as the share of the threshold."""
    count, channels = sampling.sensors, sampling.channels

    def front(rows: int) -> tuple[Builder, Quantized, Linear, Quantized]:
        """The operators before the model: the sampler's results, the weighted cycles, and the model's inputs."""
        builder = Builder(channels, [c.clamp for c in channels], FULL_SCALE, np.zeros((rows, len(channels))))
        sampled = sampling.add_to(builder)
        cycles = physics.add_count(builder, sampled[-3:-2].linear, sampled.registers[-2])
        index = physics.add_index(builder, cycles)
        registers = [*sampled.registers[:count], *index.registers, *sampled.registers[count : 2 * count]]
        scales = np.insert(sampled.scale[: 2 * count], count, index.scale)
        return builder, sampled, cycles, Quantized(registers, scales, np.zeros(len(registers)))

    _, sampled, cycles, inputs = front(0)
    trials = [_trial(model, examples, inputs.scale, seed) for seed in (0, 1)]
    graph = Graph(model, "the data index", trials[0].readings[0])

    def lower(levels: dict[int, int], trial: Trial = trials[0]) -> Lowered:
        builder = front(len(trial.exact))[0]
        builder.begin_model(inputs, trial.readings, levels)
        result, origin = graph.lower(builder, inputs, 1 / ONE)
        return Lowered(builder, result, origin, trial.error(builder, result))

    lowered = lower(narrow(lower, _TOLERANCE), trials[1])
    builder, data = lowered.builder, lowered.result
    builder.samples = builder.samples[:0]  # they were rows of the model, not of a run
    paced = physics.add_paced(builder, cycles, data.linear, spec.ticks_per_unit)
    offset, *corners = combiner.predict(np.eye(3, 2, -1))
    share = stack([paced.linear, data.linear]).transform(np.array(corners) - offset, offset)
    index = builder.store(_jump_at_the_end(builder, share, paper_cap) if paper_cap else share, 1 / ONE)
    outputs = [inputs.output(count, "physics", ""), data.output(0, "data", "")]
    for i, channel in enumerate(channels[1:]):
        change = sampled.output(i, f"{channel.name}_change", channel.unit)
        outputs += [change, sampled.output(count + i, channel.name, "", FAULT)]
    spec = spec._replace(hi=index.registers[0], coverage=sampled.registers[-1])
    return assemble(builder, {}, outputs, lowered.origin, spec)._replace(max_error=lowered.error)
