"""Installed away from the checkout with no extras."""

import os
import shutil
import sys
import venv
from pathlib import Path

import pytest
from support import ROOT, call, cli, need, run

from firmware_bridge.binding.loader import architecture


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


def test_a_plain_install_packs_the_same_file(wheel, thermal):
    cli("pack", thermal, "--native", architecture(), "-o", "ours.pyz").ok()
    shutil.unpack_archive(wheel, "site", "zip")
    packing = "import export.cli as c; assert '/site/' in c.__file__; c.main()"
    arguments = "pack", thermal, "--native", architecture(), "-o", "theirs.pyz"
    call(sys.executable, "-c", packing, *arguments, env=os.environ | {"PYTHONPATH": "site"}).ok()
    assert Path("theirs.pyz").read_bytes() == Path("ours.pyz").read_bytes()
