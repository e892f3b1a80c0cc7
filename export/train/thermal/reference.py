"""A healthy board's temperature as a Foster network of parallel RC stages, run free from the inputs alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import onnx
from onnx import helper
from scipy import optimize
from scipy.linalg import lapack

from edge.learn.rules import SETTLED_C
from export.arrays import Array
from export.lower import onnx_writer
from export.train.thermal.series import Series


def rc_filter(series: Series, drives: Array, tau: float, follow: bool) -> Array:
    """Each column through an RC stage. An input is taken to have held since the row before, however long ago."""
    decay = np.where(series.restart, 0.0, np.exp(-series.dt / tau))
    gain = np.where(series.restart, float(follow), 1 - decay)
    bands = np.vstack([np.ones(len(decay)), -np.roll(decay, -1)])  # the recurrence is a bidiagonal system
    return np.asarray(lapack.dtbtrs(bands, gain[:, None] * drives, uplo="L", diag="U")[0])


@dataclass(frozen=True)
class Shaping:
    """Inputs to features: centred, scaled, and piecewise linear with one knot, as heat seldom follows load linearly."""

    centre: Array
    scale: Array
    knots: Array
    slope_changes: Array  # the change of slope at the knot
    means: Array  # of the shaped inputs in training, so that a stage at zero is at its usual state

    def apply(self, inputs: Array) -> Array:
        """The features for rows of inputs."""
        z = (inputs - self.centre) / self.scale
        return np.asarray(z + self.slope_changes * np.maximum(z - self.knots, 0) - self.means)


def linear_shaping(series: Series) -> Shaping:
    """Centres and scales the inputs, with no knot."""
    scale, zeros = series.inputs.std(axis=0), np.zeros(series.inputs.shape[1])
    if series.has_ambient:
        scale[-1] = 1.0  # so that its gains are in °C per °C
    return Shaping(series.inputs.mean(axis=0), np.where(scale > 0, scale, 1.0), zeros, zeros, zeros)


@dataclass(frozen=True)
class Reference:
    """The temperature is the offset plus the sum of the stages."""

    shaping: Shaping
    taus: Array  # seconds
    gains: Array  # stages × inputs
    follows: Array  # whether a stage restarts at its drive; else at its usual state
    offset: float

    def drives(self, inputs: Array) -> Array:
        """Each stage's steady state, for rows of inputs."""
        return np.asarray(self.shaping.apply(inputs) @ self.gains.T)

    def run(self, series: Series) -> Array:
        """The temperature at each row, from the inputs alone."""
        drives = self.drives(series.inputs)
        stages = (rc_filter(series, drives[:, [i]], tau, self.follows[i]) for i, tau in enumerate(self.taus))
        return np.asarray(sum((stage[:, 0] for stage in stages), np.full(len(drives), self.offset)))

    def warm_up(self, series: Series) -> float:
        """Seconds until a start from the wrong state, as wrong as training allows, matters by under 1 °C."""
        errors = abs(self.drives(series.inputs)).max(axis=0) * ~self.follows

        def excess(time: float) -> float:
            return float(errors @ np.exp(-time / self.taus) - SETTLED_C)

        settled = optimize.brentq(excess, 0, 50 * self.taus.max()) if excess(0) > 0 else 0.0
        return max(float(settled), series.period)


def constant_reference(series: Series) -> Reference:
    """For a series with no input: the mean temperature, with the rare extremes drawn in."""
    level = np.nanmean(series.temp.clip(*np.nanquantile(series.temp, [0.02, 0.98])))
    return Reference(linear_shaping(series), np.zeros(0), np.zeros((0, 0)), np.zeros(0, bool), float(level))


def _rc_stage_function() -> onnx.FunctionProto:
    """next = drive + (start − drive) × exp(−rate × dt), where start is the state unless this is a restart."""
    steps = [
        ("Mul", ["drive", "follows"], "fresh"),
        ("Sub", ["fresh", "state"], "change"),
        ("Mul", ["restart", "change"], "reset"),
        ("Add", ["state", "reset"], "start"),
        ("Mul", ["dt", "rates"], "exponent"),
        ("Neg", ["exponent"], "negative"),
        ("Exp", ["negative"], "decay"),
        ("Sub", ["start", "drive"], "distance"),
        ("Mul", ["distance", "decay"], "left"),
        ("Add", ["drive", "left"], "next"),
    ]
    nodes = [helper.make_node(operator, inputs, [output]) for operator, inputs, output in steps]
    inputs = ["drive", "state", "dt", "restart", "rates", "follows"]
    return helper.make_function(
        onnx_writer.DOMAIN, "Lag", inputs, ["next"], nodes, [helper.make_opsetid("", onnx_writer.OPSET)]
    )


def step_model(reference: Reference, names: list[str]) -> onnx.ModelProto:
    """One sample: (inputs, state, dt, restart) to (reference, next_state). A constant takes nothing."""
    graph, shaping, stages = onnx_writer.GraphWriter("thermal_reference"), reference.shaping, len(reference.taus)
    if not names:
        graph.output("reference", graph.constant([[reference.offset]]), 1)
        return graph.model(names)
    z = graph.add("Sub", graph.input("inputs", len(names)), shaping.centre)
    z = features = graph.add("MatMul", z, np.diag(1 / shaping.scale))
    if (knotted := shaping.slope_changes != 0).any():
        beyond = graph.add("Sub", graph.add("MatMul", z, np.eye(len(names))[:, knotted]), shaping.knots[knotted])
        features = graph.add(
            "Add", z, graph.add("MatMul", graph.add("Relu", beyond), np.diag(shaping.slope_changes)[knotted])
        )
    drives = graph.add("MatMul", graph.add("Sub", features, shaping.means), reference.gains.T)
    clock = graph.input("state", stages), graph.input("dt", 1), graph.input("restart", 1)
    state = graph.add("Lag", drives, *clock, 1 / reference.taus, reference.follows, domain=onnx_writer.DOMAIN)
    graph.output("reference", graph.add("Add", graph.add("MatMul", state, np.ones((stages, 1))), [reference.offset]), 1)
    graph.output("next_state", state, stages)
    return graph.model(names, [_rc_stage_function()])
