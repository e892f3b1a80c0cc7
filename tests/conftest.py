import os
import shutil
import signal

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run in parallel themselves

import hypothesis
import numpy as np
import pytest
from harness import DATA
from support import ROOT, board_log, call, cli, need, write_csv

# A shell's background job, or nohup, leaves these ignored, and the monitors that the tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    need(DATA.is_dir(), "the public data (set BOARDLIFE_DATA)")
    return DATA


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def thermal(tmp_path_factory):
    """A thermal bundle with a 10-minute window, whose life ends 20 °C above a reference of 80 °C."""
    folder = tmp_path_factory.mktemp("thermal")
    log = write_csv(folder / "healthy.csv", board_log(np.arange(4000.0)))
    options = "--window", "10min", "--max-temp", 100, "--max-reference", 80
    cli("train", "thermal", log, *options, "-o", folder / "soc.blm").ok()
    return folder / "soc.blm"


@pytest.fixture(scope="session")
def ageing(tmp_path_factory):
    """Four hours of a board that runs 8 % hotter each hour, with gaps."""
    time = np.arange(0, 14400.0, 2)
    log = board_log(time, seed=5)
    log["temp"] *= 1 + 0.08 * time / 3600
    log["temp"][100::97] = log["cpu_load"][50::211] = log["cpu_load"][3000:3020] = np.nan
    return write_csv(tmp_path_factory.mktemp("ageing") / "ageing.csv", log)


@pytest.fixture(scope="session")
def parabolas(tmp_path_factory):
    """A similarity bundle: eight units whose value is 10 × (hours / life)², with lives of 800 to 1,500."""
    folder, hours = tmp_path_factory.mktemp("curves"), np.arange(0, 1601.0, 10)
    lives = np.repeat(np.arange(800, 1501, 100), len(hours))
    table = write_csv(
        folder / "t.csv", {"unit": lives, "hours": np.tile(hours, 8), "v": 10 * (np.tile(hours, 8) / lives) ** 2}
    )
    limit = "--threshold", 10, "--method", "dtw"
    cli("train", "curves", table, "--unit", "unit", "--value", "v", *limit, "-o", folder / "part.blm").ok()
    return folder / "part.blm"


@pytest.fixture(scope="session")
def qfn_runs(tmp_path_factory):
    """Twelve simulated packages."""
    folder = tmp_path_factory.mktemp("runs")
    cli("simulate", "qfn", "--runs", 12, "--seed", 7, "-o", folder).ok()
    return sorted(folder.iterdir())


@pytest.fixture(params=["ARMv7 under QEMU", "Python 3.9"])
def board_python(request):
    if request.param == "Python 3.9":
        python = shutil.which(os.environ.get("BOARDLIFE_PYTHON39", "python3.9"))
        need(python and call(python, "-V").out.startswith("Python 3.9"), "Python 3.9 (set BOARDLIFE_PYTHON39)")
        return [python]
    root = ROOT / "build" / "arm-root"
    need(shutil.which("qemu-arm-static") and (root / "complete").exists(), "qemu-user-static, and `.ci/arm-root` run")
    python = ["qemu-arm-static", "-cpu", "cortex-a9", "-L", root, root / "usr/bin/python3"]
    assert call(*python, "-c", "import os, sys; print(os.uname().machine, sys.maxsize)").out == "armv7l 2147483647\n"
    return python
