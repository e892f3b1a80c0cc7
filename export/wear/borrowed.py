"""Takes an anchor's life from a surrogate, for a given design, or from a fit to a test."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import Any

from edge.bundle.reader import load_bundle
from edge.engines.predictor import PREDICTION, Predictor
from export.life.saved import load_fit
from export.wear.anchors import Anchor
from firmware_bridge import units
from firmware_bridge.columns import key
from firmware_bridge.errors import BoardlifeError


def _in_unit(life: float, unit: str, anchor: Anchor, where: str) -> float:
    conversion = units.conversion(unit, anchor.unit)
    if conversion is None or not life > 0:
        raise BoardlifeError(
            f"{where} gives a life of {life:g} {unit}, which is no number of {anchor.unit}: check both"
        )
    return life * conversion[0]


def _from_surrogate(path: str, design: Any, anchor: Anchor, where: str) -> float:
    bundle = load_bundle(path)
    predictor, names = Predictor(bundle, path), list(dict.fromkeys(channel.name for channel in bundle.channels))
    given = {key(name): value for name, value in design.items()} if isinstance(design, dict) else {}
    for channel in bundle.channels:
        value, (low, high) = given.get(key(channel.name)), channel.expected
        if isinstance(value, bool) or not isinstance(value, (int, float)):
            raise BoardlifeError(f"{where}.design needs a number for {channel.name}; {path} takes {', '.join(names)}")
        if not low <= value <= high:
            low, high = channel.trained
            raise BoardlifeError(f"{where}.design.{channel.name} is {value:g}, but {path} knows {low:g} to {high:g}")
    if unknown := given.keys() - set(map(key, names)):
        raise BoardlifeError(f"{where}.design has {min(unknown)}, but {path} takes only {', '.join(names)}")
    unit = next(output.unit for output in bundle.outputs if output.name == PREDICTION)
    return _in_unit(predictor.predict([given[key(c.name)] for c in bundle.channels]), unit, anchor, f"{where}: {path}")


def _from_fit(path: str, anchor: Anchor, where: str) -> tuple[float, dict[str, float]]:
    """The characteristic life; the shape of the Weibull that shares it and the B10; and the energy, if fitted."""
    fit = load_fit(path)
    if fit.celsius is not None and abs(fit.celsius - anchor.hot) > 0.5:
        raise BoardlifeError(f"{where}: {path} is the life at {fit.celsius:g} °C, not {anchor.hot:g}: make them agree")
    b10, life = fit.lifetime.life_at([0.9, math.exp(-1)]).tolist()
    if not 0 < b10 < life < math.inf:
        raise BoardlifeError(f"{where}: by {path} most units never fail, so it is no anchor: fit the wear-out")
    known = {"shape": min(max(math.log(-math.log(0.9)) / math.log(b10 / life), 0.1), 50)}
    if len(fit.modes) == 1 and "activation_energy" in fit.modes[0][1]:
        known["activation_energy"] = fit.modes[0][1]["activation_energy"]
    return _in_unit(life, fit.unit, anchor, f"{where}: {path}"), known


def borrowed_life(anchor: Anchor, table: dict[str, Any], where: str, folder: str) -> tuple[Anchor, dict[str, Any]]:
    """The anchor with its count, and the section with whatever else the source knows."""
    if (anchor.count is not None) + ("surrogate" in table) + ("fit" in table) != 1:
        raise BoardlifeError(
            f'{where}: give a number in its life; or a surrogate or a fit, and a life without one: "hours at 105 °C"'
        )
    if "surrogate" in table:
        path = os.path.join(folder, str(table["surrogate"]))
        return replace(anchor, count=_from_surrogate(path, table.get("design"), anchor, where)), table
    if "fit" in table:
        life, known = _from_fit(os.path.join(folder, str(table["fit"])), anchor, where)
        return replace(anchor, count=life), table | known
    return anchor, table
