"""Every method, with the grid that is searched for it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

from sklearn import config_context
from sklearn.model_selection import ParameterGrid

from export.arrays import Array
from export.train.regressors import cdnn, classic, clustered, kernel_sums
from export.train.regressors.regressor import Fit, Regressor, average

KERNELS = ("rbf", "polynomial", "sigmoid")
_SIZING = ("trees", "depth", "leaf", "units", "kernel", "epsilon")  # the settings that change a bundle's size


@dataclass(frozen=True)
class Method:
    """A fitting function, and the grids of its keyword arguments to search."""

    fit: Fit
    grids: list[dict[str, list[Any]]]
    max_rows: int = 1_000_000  # memory and time grow faster than the rows for methods that compare all pairs
    searched_rows: int = 2000


METHODS = {
    "linear": Method(classic.linear, [{"alpha": [1e-8, 0.1, 1, 10]}]),
    "forest": Method(
        classic.forest,
        [{"trees": [60], "leaf": [1, 4], "share": [0.5, 1.0]}, {"trees": [12], "leaf": [8], "share": [1.0]}],
    ),
    "boosting": Method(classic.boosting, [{"trees": [300], "depth": [2, 3, 5]}, {"trees": [50], "depth": [2]}]),
    "svr": Method(kernel_sums.svr, [{"gamma": [0.3, 1, 3, 10], "cost": [1, 10, 100], "epsilon": [0.02, 0.2]}], 20_000),
    "mlp": Method(classic.mlp, [{"units": [(8,), (24, 12)], "alpha": [0.001, 0.3, 3]}]),
    "gp": Method(kernel_sums.gp, [{"robust": [False, True]}], 12_000),
    "krr": Method(
        kernel_sums.krr,
        [
            {"kernel": ["rbf"], "gamma": [0.1, 0.3, 1, 3, 10, 30], "alpha": [1e-5, 1e-3, 0.03, 1]},
            {"kernel": ["polynomial"], "gamma": [1], "degree": [2, 3, 4], "alpha": [1e-3, 0.1, 3]},
            {"kernel": ["sigmoid"], "gamma": [0.1, 0.5], "alpha": [0.01, 1]},
        ],
        12_000,
    ),
    "kmeans-krr": Method(
        clustered.kmeans_krr, [{"gamma": [0.3, 1, 3, 10], "alpha": [1e-5, 1e-3, 0.1]}], searched_rows=20_000
    ),
    "cdnn": Method(cdnn.cdnn, [{"alpha": [0.01, 0.3, 1]}], 100_000),
}


@dataclass(frozen=True)
class Candidate:
    """A method with its settings; or the mean of several."""

    parts: tuple[tuple[str, tuple[tuple[str, Any], ...]], ...]

    @property
    def method(self) -> str:
        """Its method's name, or its methods' joined by a plus."""
        return " + ".join(method for method, _ in self.parts)

    @property
    def size_class(self) -> tuple[Any, ...]:
        """A key that is equal for candidates whose bundles are of about the same size."""
        return tuple((method, *(pair for pair in settings if pair[0] in _SIZING)) for method, settings in self.parts)

    def __str__(self) -> str:
        described = (f"{method} ({', '.join(f'{k} {v}' for k, v in settings)})" for method, settings in self.parts)
        return "the mean of " * (len(self.parts) > 1) + " and ".join(described).replace(" ()", "")

    def fit(self, x: Array, y: Array) -> Regressor:
        """Fit it to rows of inputs and their targets."""
        # The settings are our own, and scikit-learn would check them again for every tree.
        with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
            warnings.simplefilter("ignore")  # a fit that stops short is judged by its error, like any other
            fitted = [METHODS[method].fit(x, y, **dict(settings)) for method, settings in self.parts]
        return fitted[0] if len(fitted) == 1 else average(fitted)


def candidates(method: str, kernel: str | None) -> list[Candidate]:
    """One for each point of the method's grids. A `kernel` leaves out those with another."""
    grid = (
        settings
        for settings in ParameterGrid(METHODS[method].grids)
        if not kernel or settings.get("kernel", kernel) == kernel
    )
    return [Candidate(((method, tuple(settings.items())),)) for settings in grid]
