"""Installed away from the checkout with no extras, and on the interpreters that boards have."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SAMPLES, Result, cli, need, run, sysfs_tree, write_csv


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", check=False, **options)
    return Result(done.returncode, done.stdout, done.stderr)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    need(shutil.which("git"), "git")
    copy = tmp_path_factory.mktemp("clone") / "boardlife"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "*-demo"))
    for step in (["init"], ["add", "."], ["-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-m", "t"]):
        call("git", *step, cwd=copy).ok()
    return copy


@pytest.fixture(scope="module")
def wheel(repository):
    call(sys.executable, "-m", "build", "--outdir", repository.parent, repository).ok()
    return next(repository.parent.glob("*.whl"))


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_plain_install_runs_and_says_what_training_needs(origin, repository, wheel, thermal, ageing):
    venv.create("board", with_pip=True)
    call("board/bin/pip", "install", wheel if origin == "wheel" else f"git+{repository.as_uri()}").ok()
    installed = {line.split("==")[0] for line in call("board/bin/pip", "list", "--format=freeze").out.split()}
    assert installed - {"pip", "setuptools"} == {"boardlife", "pyserial"}
    for command in (["board/bin/boardlife"], ["board/bin/python", "-m", "edge"]):
        assert call(*command, "run", thermal, "--log", ageing, "--json").ok().out == run(thermal, ageing).out
    call("board/bin/boardlife", "run", thermal, "--log", ageing, "--engine", "onnx").refused("pip install '.[onnx]'")
    call("board/bin/boardlife", "train", "thermal", ageing, "-o", "x.blm").refused("pip install '.[export]'")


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


def test_a_board_gives_the_same_bytes_as_the_workstation(board_python, wheel, thermal, parabolas, ageing):
    shutil.unpack_archive(wheel, "site", "zip")

    def board(*arguments):
        return call(*board_python, "-m", "edge", *arguments, env=os.environ | {"PYTHONPATH": "site"}).ok()

    hours = np.arange(0, 1300.0, 7)
    unit = write_csv("unit.csv", {"timestamp": 1.7e9 + 3600 * hours, "v": 10 * (hours / 1234) ** 1.7})
    model = SAMPLES / "format1" / "model"  # trees, a kernel sum, products and tables
    table = model / "monitor.blm", model / "log.csv"
    assert board("predict", *table).out == cli("predict", *table).ok().out
    blend = Path(shutil.copy(SAMPLES / "format1" / "blend" / "monitor.blm", "blend.blm"))
    for bundle, log in ((thermal, ageing), (parabolas, unit), (blend, unit)):
        ours, theirs = Path(f"ours-{bundle.stem}"), Path(f"theirs-{bundle.stem}")
        expected = run(bundle, log, "--state", ours, "--trace", "ours.csv")
        assert (
            board("run", bundle, "--log", log, "--json", "--state", theirs, "--trace", "theirs.csv").out == expected.out
        )
        assert Path("theirs.csv").read_bytes() == Path("ours.csv").read_bytes()
        assert all(slot.read_bytes() == (theirs / slot.name).read_bytes() for slot in ours.iterdir())
    assert "2 samples" in board("run", thermal, "--sysfs", sysfs_tree("root"), "--samples", 2, "--period", "20ms").out
