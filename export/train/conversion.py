"""Opens a user's ONNX file, and finds its inputs in their table."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np
import onnx

from edge.engines.onnx_model import OnnxModel
from export.arrays import Array
from export.datasets.designs import MAX_INPUTS, DesignTable
from export.train.model_bundle import Watch
from export.train.model_windows import cut_windows, find_window, possible_windows
from export.train.settings import Forecasting
from firmware_bridge.columns import key, list_names, match_column
from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import conversion

_LIFE_LEFT = r"(true)?(rul|remaining(useful)?life)"
_TARGET = re.compile(rf"y|ytrue|ypred|target|label|output|prediction|expected|truth|life.*|{_LIFE_LEFT}")
_NO_INPUT = re.compile(rf"ytrue|ypred|target|label|prediction|truth|unit|unitid|serial|{_LIFE_LEFT}")
_TRIED_ROWS = 500
_MAX_PERMUTED, _MAX_SWAPPED = 5, 24  # inputs


def load_model(path: str) -> onnx.ModelProto:
    """The ONNX model in this file. Raises BoardlifeError."""
    try:
        model = onnx.load(path, format="protobuf")
    except OSError as error:
        raise file_error(path, "read the model", error) from None
    except Exception as error:  # protobuf's errors, and the checker's for weights in a missing file
        raise BoardlifeError(f"{path}: not a whole ONNX model ({str(error)[:120]}): export it again") from None
    if not model.graph.node or not model.graph.output:
        raise BoardlifeError(f"{path}: not an ONNX model, or an empty one: export it again")
    for node in model.graph.node:
        _spell_out_padding(node)
    return model


def _spell_out_padding(node: onnx.NodeProto) -> None:
    """ONNX Runtime cannot run a dilated convolution with "same" padding, which PyTorch writes, but can with pads."""
    if node.op_type != "Conv":
        return
    given = {attribute.name: onnx.helper.get_attribute_value(attribute) for attribute in node.attribute}
    mode, dilations = given.get("auto_pad"), given.get("dilations", [1])
    if mode not in (b"SAME_UPPER", b"SAME_LOWER") or "kernel_shape" not in given:
        return
    if max(dilations, default=1) > 1 and max(given.get("strides", []), default=1) == 1:
        totals = [(taps - 1) * dilation for taps, dilation in zip(given["kernel_shape"], dilations)]
        less, more = [total // 2 for total in totals], [total - total // 2 for total in totals]
        node.attribute.remove(next(attribute for attribute in node.attribute if attribute.name == "auto_pad"))
        node.attribute.append(onnx.helper.make_attribute("pads", less + more if mode == b"SAME_UPPER" else more + less))


def _named(model: onnx.ModelProto, runtime: OnnxModel, table: DesignTable, counts: Sequence[int]) -> list[int] | None:
    """The columns that the model itself names: none if it names none, and None if the table has only some."""
    noted = {entry.key: entry.value for entry in model.metadata_props}
    for names in ([noted.get(f"channel_{i}", "") for i in range(runtime.width)], list(runtime.inputs)):
        found = [match_column(table.columns, name) for name in names if name]
        if len(found) in counts and (len(found) > 1 or runtime.width == 1) and any(found):
            return [columns[0] for columns in found] if all(len(columns) == 1 for columns in found) else None
    return []


def _predicted(runtime: OnnxModel, table: DesignTable, inputs: list[int], target: int) -> tuple[Array, Array]:
    """The model's results from these columns, and the target's values, on a sample of the complete rows."""
    cells = table.cells[:: len(table.cells) // _TRIED_ROWS + 1, [*inputs, target]]
    cells = cells[~np.isnan(cells).any(axis=1)]
    if len(cells) <= 5 or not np.ptp(cells[:, -1]):
        return np.zeros(0), np.zeros(0)
    with np.errstate(all="ignore"):
        return runtime.predict(cells[:, :-1])[:, 0], cells[:, -1]


def _by_evidence(runtime: OnnxModel, table: DesignTable, candidates: list[int]) -> list[int]:
    """With one column to spare: the others, if the model predicts that one from them, and no other nearly as well."""
    errors = []
    for target in candidates if len(candidates) == runtime.width + 1 else ():
        others = [i for i in candidates if i != target]
        errors.append((_misfit(runtime, table, others, target), others))
    (best, inputs), (second, _), *_ = [*sorted(errors), (np.inf, []), (np.inf, [])]
    return inputs if best < 0.5 and 2 * best < second else []


def _follows(runtime: OnnxModel, table: DesignTable, inputs: list[int], target: int) -> bool:
    """False if the model's results from these columns clearly have little to do with the target."""
    results, truths = _predicted(runtime, table, inputs, target)
    if not len(truths):
        return True
    from scipy import stats  # slow to load

    return bool(np.ptp(results) > 0 and abs(stats.spearmanr(results, truths).statistic) > 0.5)


def _misfit(runtime: OnnxModel, table: DesignTable, inputs: list[int], target: int) -> float:
    """The model's mean squared error from these columns, over the target's variance. Infinite if it is unknown."""
    results, truths = _predicted(runtime, table, inputs, target)
    known = len(truths) and abs(results).max() < 1e100
    return float(np.mean((results - truths) ** 2) / truths.var()) if known else np.inf


def _better_order(runtime: OnnxModel, table: DesignTable, inputs: list[int]) -> tuple[list[int], int] | None:
    """Another order of the inputs, and a spare column that the model predicts far better from that, if there is one."""
    orders = [inputs[::-1], inputs[1:] + inputs[:1], inputs[-1:] + inputs[:-1]]
    if len(inputs) <= _MAX_PERMUTED:
        orders = list(map(list, itertools.permutations(inputs)))
    elif len(inputs) <= _MAX_SWAPPED:
        orders += [[{a: b, b: a}.get(i, i) for i in inputs] for a, b in itertools.combinations(inputs, 2)]
    for target in (i for i in table.candidates if i not in (*inputs, table.time)):
        if (given := _misfit(runtime, table, inputs, target)) > 0.05:
            best, order = min((_misfit(runtime, table, order, target), order) for order in orders)
            if best < 0.5 and 4 * best < given:
                return order, target
    return None


def _guess(runtime: OnnxModel, table: DesignTable, count: int) -> list[int]:
    """The `count` columns that are left beside a target and the time, or none where that is in doubt."""
    candidates, names = table.candidates, {i: key(table.columns[i].name) for i in table.candidates}
    if len(candidates) == count:
        if count != runtime.width and table.time in candidates:
            return []
        return [] if any(_NO_INPUT.fullmatch(name) for name in names.values()) else candidates
    targets = [i for i in candidates if _TARGET.fullmatch(names[i])]
    others = [i for i in candidates if i not in targets]
    untimed = [i for i in others if i != table.time]
    if count == runtime.width:
        for columns in (candidates, [i for i in candidates if i != table.time], others, untimed):
            if inputs := _by_evidence(runtime, table, columns):
                return inputs
    inputs = others if len(others) == count else untimed
    if len(inputs) != count or any(_NO_INPUT.fullmatch(names[i]) for i in inputs):
        return []
    checked = targets if count == runtime.width else []
    return inputs if not checked or any(_follows(runtime, table, inputs, i) for i in checked) else []


def choose_inputs(model: onnx.ModelProto, name: str, table: DesignTable, given: Sequence[str], warn: Warn) -> list[int]:
    """The columns that are the model's inputs, or the channels of its window.

    They are those given, those that it names, or all but the target. Raises BoardlifeError where that is in doubt.
    """
    runtime = OnnxModel(model.SerializeToString(), name)
    windows = possible_windows(model, runtime)
    counts = [runtime.width, *(window.channels for window in windows)]
    chosen = table.find(given) or _named(model, runtime, table, counts)
    if chosen == []:
        chosen = next(filter(None, (_guess(runtime, table, count) for count in counts[:2])), [])
        if len(chosen) == runtime.width and (better := _better_order(runtime, table, chosen)):
            raise BoardlifeError(
                f"{name}: it predicts {table.columns[better[1]].name} far better from the columns of {table.name} in "
                f"the order {list_names([table.columns[i] for i in better[0]])}: name each, in order, with --input"
            )
        if chosen and (len(chosen) != len(table.candidates) or len(chosen) != runtime.width):
            warn(f"{table.name}: the inputs are taken to be {list_names([table.columns[i] for i in chosen])}")
    if not chosen or len(chosen) not in counts or len(set(chosen)) < len(chosen):
        takes = f"{windows[0].rows} rows of {windows[0].channels}" if windows else runtime.width
        raise BoardlifeError(
            f"{name}: the model takes {takes} inputs: name each once, in order, with --input; "
            f"{table.name} has {list_names(table.columns)}"
        )
    return chosen


def find_truth(table: DesignTable, given: str, inputs: Sequence[int]) -> int | None:
    """The column of true remaining life: the one given, or else the one so named, if there is one."""
    named = [i for i in table.candidates if i not in inputs and re.fullmatch(_LIFE_LEFT, key(table.columns[i].name))]
    return table.find([given])[0] if given else named[0] if len(named) == 1 else None


def true_lives(table: DesignTable, column: int | None, to_failure: bool) -> Array | None:
    """Each row's true remaining life, from its column or, if units ran `to_failure`, from each one's last row."""
    if to_failure:
        if table.ages is None:
            raise BoardlifeError(f"{table.name}: --run-to-failure needs each row's age: name its column with --time")
        rows, units = table.in_order([])
        lives = np.full(len(table.cells), np.nan)
        lives[rows] = table.ages[rows][np.searchsorted(units, units, side="right") - 1] - table.ages[rows]
        return lives
    if column is None:
        return None
    if conversion(table.columns[column].unit, table.pace.unit) != (1, 0):
        raise BoardlifeError(
            f"{table.name}: {table.columns[column].header} is not in {table.pace.unit}: "
            "give the age, with --time, in the unit that the model predicts"
        )
    return table.cells[:, column]


def examples(
    model: onnx.ModelProto, name: str, table: DesignTable, inputs: Sequence[int], warn: Warn, keep_gaps: bool = False
) -> tuple[Array, Array]:
    """The data for `bundle_model`, as rows or as windows of them; and the table's row at which each example ends."""
    window, cells = find_window(model, name, len(inputs)), table.cells[:, list(inputs)]
    if keep_gaps and not window and len(inputs) <= MAX_INPUTS and (np.isfinite(cells).sum(axis=0) >= 2).all():
        return cells, np.arange(len(cells))
    data = table.complete(inputs, 2, warn)
    if not window:
        return data, np.flatnonzero(~np.isnan(cells).any(axis=1))
    rows, units = table.in_order(inputs)
    windows = rows[cut_windows(window, units, table.name)]
    return cells[windows], windows[:, -1]


def life_watch(table: DesignTable, rows: Array, truths: Array | None, forecasting: Forecasting, warn: Warn) -> Watch:
    """For a model that predicts remaining life, on examples that end at these rows. Raises BoardlifeError."""
    if table.time is None:
        raise BoardlifeError(
            f"{table.name}: remaining life is in the unit of age: name the age with --time; "
            f"it has {list_names(table.columns)}"
        )
    if not table.pace.column:
        warn(f"{table.name}: its time is a clock, so the model's remaining life is taken to be in seconds")
    if truths is None:
        warn(f"{table.name}: the intervals are only assumed: give --rul or --run-to-failure to measure them")
    units = None if table.unit is None else table.cells[rows, table.unit]
    return Watch(0.0, None, None, table.pace, forecasting, True, None if truths is None else truths[rows], units)
