import fcntl
import os
import pickle
import shutil
import signal

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run in parallel themselves
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # else each of the hundreds of commands started compiles the product

import hypothesis
import joblib
import numpy as np
import pytest
from harness import DATA
from support import ROOT, board_log, call, cli, need, write_csv

from export import parallel

# A shell's background job, or nohup, leaves these ignored, and the monitors that the tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")

# A worker takes a file at a time. These take longest, and go first so that the workers end together.
LONGEST = [
    "test_public_figures.py",
    "test_twins.py",
    "test_surrogate.py",
    "test_delamination.py",
    "test_docs.py",
    "test_convert.py",
    "test_power_cuts.py",
    "test_firmware.py",
    "test_train_thermal.py",
    "test_deploy.py",
    "test_bench.py",
    "test_real_boards.py",
    "test_qfn.py",
    "test_fits.py",
    "test_install.py",
    "test_demo.py",
    "test_sensors.py",
    "test_pack.py",
    "test_forecaster.py",
]


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, as many tests wait for a serial port, a disk or a clock."""
    return joblib.cpu_count() + 1


@pytest.fixture(scope="session", autouse=True)
def no_pool_within_a_worker():
    """Where the tests already fill the cores, jobs run in the test's process, but are pickled as for a pool."""

    def sent(value):
        return pickle.loads(pickle.dumps(value))

    def in_turn(jobs):
        return (sent(function(*arguments)) for function, arguments, _ in map(sent, jobs))

    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            patch.setattr(parallel, "Parallel", lambda *_, **__: in_turn)
        yield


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
    """Twelve simulated packages. The first worker to want them makes them for all."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "qfn_runs"
    with open(folder.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            made = tmp_path_factory.mktemp("runs")
            cli("simulate", "qfn", "--runs", 12, "--seed", 7, "-o", made).ok()
            made.rename(folder)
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
