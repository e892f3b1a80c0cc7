"""Fits the blend's weights to the experts' errors on units that were left out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from edge.bundle.tables import BANDS, EXPERTS, WEIGHT_ONE, Blend
from export.arrays import Array

_SHRINK, _SHRINK_TILT = 0.1, 0.05
# Before any evidence, the weights' logarithms. A dozen units can tell nine experts apart only roughly.
_FAVOURED = {"warping": 1.5, "regression": 0.5, "neighbours": 0.5, "last steps": -0.5, "trend": -0.5, "prior": -1.0}
_START = np.array([_FAVOURED.get(name, 0.0) for name in EXPERTS])
_TILTS = np.linspace(-1, 1, BANDS)


class ExpertErrors(NamedTuple):
    """A row for each step of each unit."""

    units: Array
    bands: Array
    errors: Array  # a column an expert: the log of true remaining life over its forecast
    shares: Array  # of the unit's life that remained

    def where(self, rows: Array) -> ExpertErrors:
        return ExpertErrors(*(column[rows] for column in self))


def fit_weights(experts: ExpertErrors) -> Array:
    """A row a band. They sum to 1, and move smoothly with progress.

    The loss is the logarithm of the end of life's error, which like a median minds small errors more than large.
    """
    count, tilts = len(EXPERTS), _TILTS[experts.bands][:, None]
    if not len(experts.units):
        return np.tile(special.softmax(_START), (BANDS, 1))
    errors = experts.errors * experts.shares[:, None]
    scale = max(float(np.median(np.abs(errors.mean(axis=1)))), 1e-3)
    shrink = np.repeat([_SHRINK, _SHRINK_TILT], count)

    def loss(logits: Array) -> tuple[float, Array]:
        weights = special.softmax(_START + logits[:count] + tilts * logits[count:], axis=1)
        blended = (weights * errors).sum(axis=1, keepdims=True)
        size = np.hypot(blended, 0.1 * scale)
        slopes = blended / size / (scale + size) * weights * (errors - blended)
        gradient = np.r_[slopes.sum(axis=0), (slopes * tilts).sum(axis=0)] + 2 * shrink * logits
        return float(np.log1p(size / scale).sum() + shrink @ logits**2), gradient

    logits = optimize.minimize(loss, np.zeros(2 * count), jac=True, method="L-BFGS-B").x
    return np.asarray(special.softmax(_START + logits[:count] + _TILTS[:, None] * logits[count:], axis=1))


def left_out_errors(experts: ExpertErrors) -> Array:
    """The blend's errors, each unit's under weights that were fitted without it."""
    errors = np.empty(len(experts.units))
    for unit in np.unique(experts.units):
        own = experts.units == unit
        errors[own] = (fit_weights(experts.where(~own))[experts.bands[own]] * experts.errors[own]).sum(axis=1)
    return errors


def as_blend(weights: Array) -> Blend:
    """Quantize the weights for a bundle. None falls to zero."""
    return Blend(np.maximum((weights.ravel() * WEIGHT_ONE).round(), 1).astype(int).tolist())
