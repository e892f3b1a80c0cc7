"""A healthy board's temperature as parallel first-order sections, run free from the inputs alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import onnx
from onnx import helper
from scipy import optimize
from scipy.linalg import lapack

from export.arrays import Array
from export.lower import onnx_writer
from export.train.thermal.series import Series

_SETTLED_C = 1.0


def lag(series: Series, drives: Array, tau: float, follow: bool) -> Array:
    """Each column through a lag. An input is taken to have held since the row before, however long ago."""
    keep = np.where(series.restart, 0.0, np.exp(-series.dt / tau))
    take = np.where(series.restart, float(follow), 1 - keep)
    bands = np.vstack([np.ones(len(keep)), -np.roll(keep, -1)])  # the recurrence is a bidiagonal system
    return np.asarray(lapack.dtbtrs(bands, take[:, None] * drives, uplo="L", diag="U")[0])


@dataclass(frozen=True)
class Shaping:
    """Inputs to features: centred, scaled, and bent once, since heat is seldom proportional to load."""

    centre: Array
    scale: Array
    knots: Array
    bends: Array  # the change of slope at the knot
    means: Array  # of the bent inputs in training, so that a section at zero is at its usual state

    def apply(self, inputs: Array) -> Array:
        z = (inputs - self.centre) / self.scale
        return np.asarray(z + self.bends * np.maximum(z - self.knots, 0) - self.means)


def straight_shaping(series: Series) -> Shaping:
    scale, zeros = series.inputs.std(axis=0), np.zeros(series.inputs.shape[1])
    if series.has_ambient:
        scale[-1] = 1.0  # so that its gains are in °C per °C
    return Shaping(series.inputs.mean(axis=0), np.where(scale > 0, scale, 1.0), zeros, zeros, zeros)


@dataclass(frozen=True)
class Reference:
    shaping: Shaping
    taus: Array  # seconds
    gains: Array  # sections × inputs
    follows: Array  # whether a section restarts at its drive; else at its usual state
    offset: float

    def drives(self, inputs: Array) -> Array:
        return np.asarray(self.shaping.apply(inputs) @ self.gains.T)

    def run(self, series: Series) -> Array:
        drives = self.drives(series.inputs)
        sections = (lag(series, drives[:, [i]], tau, self.follows[i]) for i, tau in enumerate(self.taus))
        return np.asarray(sum((section[:, 0] for section in sections), np.full(len(drives), self.offset)))

    def warm_up(self, series: Series) -> float:
        """Seconds until a start from the wrong state, as wrong as training allows, matters by under 1 °C."""
        errors = abs(self.drives(series.inputs)).max(axis=0) * ~self.follows

        def excess(time: float) -> float:
            return float(errors @ np.exp(-time / self.taus) - _SETTLED_C)

        settled = optimize.brentq(excess, 0, 50 * self.taus.max()) if excess(0) > 0 else 0.0
        return max(float(settled), series.period)


def constant_reference(series: Series) -> Reference:
    """For a series with no input: the mean temperature, with the rare extremes drawn in."""
    level = np.nanmean(series.temp.clip(*np.nanquantile(series.temp, [0.02, 0.98])))
    return Reference(straight_shaping(series), np.zeros(0), np.zeros((0, 0)), np.zeros(0, bool), float(level))


def _lag_function() -> onnx.FunctionProto:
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
    graph, shaping, sections = onnx_writer.GraphWriter("thermal_reference"), reference.shaping, len(reference.taus)
    if not names:
        graph.output("reference", graph.constant([[reference.offset]]), 1)
        return graph.model(names)
    z = graph.add("Sub", graph.input("inputs", len(names)), shaping.centre)
    z = features = graph.add("MatMul", z, np.diag(1 / shaping.scale))
    if (bent := shaping.bends != 0).any():
        beyond = graph.add("Sub", graph.add("MatMul", z, np.eye(len(names))[:, bent]), shaping.knots[bent])
        features = graph.add("Add", z, graph.add("MatMul", graph.add("Relu", beyond), np.diag(shaping.bends)[bent]))
    drives = graph.add("MatMul", graph.add("Sub", features, shaping.means), reference.gains.T)
    clock = graph.input("state", sections), graph.input("dt", 1), graph.input("restart", 1)
    state = graph.add("Lag", drives, *clock, 1 / reference.taus, reference.follows, domain=onnx_writer.DOMAIN)
    graph.output(
        "reference", graph.add("Add", graph.add("MatMul", state, np.ones((sections, 1))), [reference.offset]), 1
    )
    graph.output("next_state", state, sections)
    return graph.model(names, [_lag_function()])
