"""The Python API gives what the commands give, from tables and models in memory."""

import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from skl2onnx import to_onnx, update_registered_converter
from skl2onnx.common.shape_calculator import calculate_linear_regressor_output_shapes
from skl2onnx.operator_converters.linear_regressor import convert_sklearn_linear_regressor as convert_linear
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import call, cli, predictions, write, write_rows

import export
from export import BoardlifeError

X = np.random.default_rng(0).uniform(1, 2, (80, 2)).round(3)
Y = 3 * X[:, 0] - X[:, 1]
COLUMNS = {"a": X[:, 0], "b": X[:, 1]}


def _same_files(result, *command):
    for folder in ("api", "cli"):
        Path(folder).mkdir(exist_ok=True)
    result.save(Path("api/m.blm"))
    printed = cli(*command, "-o", "cli/m.blm").ok().out
    api, commands = ({path.name: path.read_bytes() for path in Path(own).iterdir()} for own in ("api", "cli"))
    assert api == commands
    assert repr(result).startswith(printed.replace("cli/m.blm", "bundle").rstrip())


def _columns(path):
    rows = np.genfromtxt(path, delimiter=",", skip_header=1, dtype=None, encoding="utf-8")
    return dict(zip(Path(path).read_text().splitlines()[0].split(","), zip(*rows.tolist())))


def test_convert_gives_the_commands_bytes_from_every_kind_of_table():
    model = to_onnx(Ridge().fit(X, Y), X.astype("f4"), target_opset=17)
    write("model.onnx", model.SerializeToString())
    write_rows("x.csv", X, ["x0", "x1"])
    for own, data in ((model, X), (model, X.tolist()), (Path("model.onnx"), "x.csv"), (model, _columns("x.csv"))):
        result = export.convert(own, data, tolerance="0.5%", threshold=-1e-3, table=False, start=None)
        _same_files(result, "convert", "model.onnx", "--data", "x.csv", "--tolerance", "0.5%", "--threshold", -1e-3)


def test_curves_give_the_commands_bytes(data):
    path = data / "degradation/gaas_laser.csv"
    result = export.train_curves(_columns(path), unit="unit", value="increase", threshold=10, non_repairable=True)
    flags = "--unit", "unit", "--value", "increase", "--threshold", 10, "--non-repairable"
    _same_files(result, "train", "curves", path, *flags)


def test_a_surrogate_gives_the_commands_bytes():
    write_rows("x.csv", np.c_[X, Y], ["a", "b", "y"])
    result = export.train_surrogate(_columns("x.csv"), target="y", method="linear")
    _same_files(result, "train", "surrogate", "x.csv", "--target", "y", "--method", "linear")


def test_wear_and_flash_need_no_table(capsys):
    wear, flash = export.train_wear(), export.train_flash(endurance="10TB")
    assert capsys.readouterr() == ("", "")
    assert "starting point" in wear.warnings[0]
    assert flash.max_error is None
    _same_files(wear, "train", "wear")
    _same_files(flash, "train", "flash", "--endurance", "10TB")


def test_an_estimator_finds_its_columns_by_name_in_any_order():
    frame = pandas.DataFrame({"a (mm)": X[:, 0], "b": X[:, 1]})
    picked = ColumnTransformer([("scaled", StandardScaler(), ["b"])], remainder="passthrough")
    write_rows("x.csv", X, list(frame))
    for model in (RandomForestRegressor(3, random_state=0), make_pipeline(picked, Ridge())):
        result = export.convert(model.fit(frame, Y), frame[["b", "a (mm)"]].assign(y=Y))
        result.save("m.blm")
        assert not result.warnings
        assert np.abs(predictions("m.blm", "x.csv") - model.predict(frame)).max() < 0.001 * np.ptp(Y)


def test_a_frames_index_of_times_is_its_time_column():
    temp, times = 50 + 10 * np.sin(np.arange(200) / 9), pandas.date_range("2024-03-01", periods=200, freq="5min")
    expected = repr(export.train_wear({"time (s)": 300 * np.arange(200), "temp": temp}))
    for index in (times, times.tz_localize("UTC"), times - times[0]):
        found = repr(export.train_wear(pandas.DataFrame({"temp": temp}, index)))
        assert found.splitlines()[0] == expected.splitlines()[0]


def test_a_gap_is_a_warning_that_names_no_temporary_file():
    result = export.convert(Ridge().fit(X, Y), {"a": [None, *X[1:, 0]], "b": X[:, 1]})
    assert result.warnings == ("data: left out 1 rows with a gap in a: line 2",)
    assert 0 <= result.max_error < 0.001 * np.ptp(Y)


def test_an_export_that_differs_from_its_estimator_is_reported():
    class Shifted(Ridge):
        def predict(self, x):
            return super().predict(x) + 0.5

    update_registered_converter(Shifted, "Shifted", calculate_linear_regressor_output_shapes, convert_linear)
    assert "up to 0.5 from the estimator" in export.convert(Shifted().fit(X, Y), X).warnings[0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X[:, 0], {}, r"^data: an array of shape \(80,\) is not a table"),
        ({"a": [1, 2], "b": [1]}, {}, "a has 2 rows and b has 1"),
        ({"a": X}, {}, "a is not a column"),
        ({}, {}, "empty"),
        (COLUMNS, {"input": ["a", "c"]}, "^data: .*c"),
        (COLUMNS, {"tolerence": 1}, "no option tolerence: choose from .*tolerance"),
        (COLUMNS, {"output": "m.blm"}, "no option output"),
        (COLUMNS, {"threshold": [1, 2]}, "one value"),
        (COLUMNS, {"tolerance": "much"}, "tolerance"),
        (COLUMNS, {"table": "no"}, "True or False"),
        ("absent.csv", {}, "absent.csv: cannot read"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(BoardlifeError, match=message):
        export.convert(Ridge().fit(X, Y), data, **options)


@pytest.mark.parametrize(("model", "message"), [(Ridge(), "not fitted"), (3, "not a scikit-learn estimator")])
def test_a_bad_model_is_named(model, message):
    with pytest.raises(BoardlifeError, match=message):
        export.convert(model, X)


def test_saving_spares_the_users_files():
    write_rows("x.csv", X, ["a", "b"])
    write("mine.onnx", b"another model")
    result = export.convert(Ridge().fit(X, Y), "x.csv")
    for path, message in (("x.csv", "destroy"), ("mine.blm", "another model")):
        with pytest.raises(BoardlifeError, match=message):
            result.save(path)


def test_importing_the_package_loads_no_numerical_library():
    call(sys.executable, "-c", "import sys, export.cli; assert 'numpy' not in sys.modules").ok()


@pytest.mark.parametrize(
    "words", ["thermal --ambient", "wear --voltage", "delamination --temp", "surrogate --target", "sensors --unit"]
)
def test_a_second_column_for_one_role_replaces_the_first_with_a_warning(words):
    kind, flag = words.split()
    result = cli("train", kind, "x.csv", flag, "a", flag, "b", "-o", "m.blm")
    assert f"warning: {flag} takes one column: b is used, and not a" in result.err
