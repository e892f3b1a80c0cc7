"""Installed away from the checkout with no extras, and on the interpreters that boards have."""

import os
import shutil
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SAMPLES, call, cli, need, run, sysfs_tree, write_csv


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    need(shutil.which("git"), "git")
    copy = tmp_path_factory.mktemp("clone") / "boardlife"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "__pycache__", "*-demo")
    )
    for step in (["init"], ["add", "."], ["-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-m", "t"]):
        call("git", *step, cwd=copy).ok()
    return copy


@pytest.fixture(scope="module")
def wheel(repository):
    call(sys.executable, "-m", "build", "--outdir", repository.parent, repository).ok()
    return next(repository.parent.glob("*.whl"))


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_plain_install_runs_and_says_what_training_needs(origin, repository, wheel, thermal, ageing):
    """From git, with no compiler."""
    venv.create("board", with_pip=True)
    source, engine = (wheel, "native") if origin == "wheel" else (f"git+{repository.as_uri()}", "python")
    call("board/bin/pip", "install", source, env=os.environ | {"CC": "/no/compiler"}).ok()
    expected = run(thermal, ageing, "--engine", engine).out
    installed = {line.split("==")[0] for line in call("board/bin/pip", "list", "--format=freeze").out.split()}
    assert installed - {"pip", "setuptools"} == {"boardlife", "pyserial"}
    for command in (["board/bin/boardlife"], ["board/bin/python", "-m", "edge"]):
        assert call(*command, "run", thermal, "--log", ageing, "--json").ok().out == expected
    call("board/bin/boardlife", "firmware", thermal, "-o", "firmware").ok()
    assert {"Makefile", "mps2.ld", "boardlife.h", "loader.c"} <= {path.name for path in Path("firmware").rglob("*")}
    call("board/bin/boardlife", "run", thermal, "--log", ageing, "--engine", "onnx").refused("pip install '.[onnx]'")
    call("board/bin/boardlife", "train", "thermal", ageing, "-o", "x.blm").refused("pip install '.[export]'")


def test_a_board_gives_the_same_bytes_as_the_workstation(board_python, wheel, thermal, parabolas, ageing):
    """On ARMv7 by the native engine, cross-compiled; on Python 3.9, for which none was built, by Python's."""
    shutil.unpack_archive(wheel, "site", "zip")
    engine = "python" if len(board_python) == 1 else "native"
    if engine == "native":
        need(shutil.which("arm-linux-gnueabihf-gcc"), "gcc-arm-linux-gnueabihf")
        bridge, headers = Path("site/firmware_bridge"), ROOT / "build/arm-root/usr/include"
        flags = "-std=c99", "-O3", "-fno-strict-aliasing", "-ffp-contract=off", "-Wall", "-Werror", "-shared", "-fPIC"
        includes = "-isystem", next(headers.glob("python3*")), "-idirafter", headers
        sources = *bridge.glob("core/**/*.c"), *bridge.glob("binding/*.c")
        includes = *includes, f"-I{bridge / 'core'}", "-DBL_BATCHES", "-DBL_UNPACK"
        call("arm-linux-gnueabihf-gcc", *flags, *includes, *sources, "-o", bridge / "binding/_native.so").ok()

    def board(*arguments):
        return call(*board_python, "-m", "edge", *arguments, env=os.environ | {"PYTHONPATH": "site"}).ok()

    hours = np.arange(0, 1300.0, 7)
    unit = write_csv("unit.csv", {"timestamp": 1.7e9 + 3600 * hours, "v": 10 * (hours / 1234) ** 1.7})
    model = SAMPLES / "format1" / "model"  # trees, a kernel sum, products and tables
    table = model / "monitor.blm", model / "log.csv"
    assert board("predict", *table).out == cli("predict", *table).ok().out
    cases = [(path, path.with_name("log.csv")) for path in sorted(SAMPLES.glob("format1/*/monitor.blm"))]
    for i, (bundle, log) in enumerate([(thermal, ageing), (parabolas, unit), *cases]):
        ours, theirs = Path(f"ours-{i}"), Path(f"theirs-{i}")
        expected = run(bundle, log, "--state", ours, "--trace", "ours.csv", "--engine", engine)
        assert (
            board("run", bundle, "--log", log, "--json", "--state", theirs, "--trace", "theirs.csv").out == expected.out
        )
        assert Path("theirs.csv").read_bytes() == Path("ours.csv").read_bytes()
        assert all(slot.read_bytes() == (theirs / slot.name).read_bytes() for slot in ours.iterdir())
    assert "2 samples" in board("run", thermal, "--sysfs", sysfs_tree("root"), "--samples", 2, "--period", "20ms").out
