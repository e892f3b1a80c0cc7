"""The packed file: what it holds, and its native engine on the interpreters that boards have."""

import ast
import json
import os
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SAMPLES, call, cli, need, run, sysfs_tree, write, write_csv

from export.deploy import libraries
from export.deploy.strip import strip
from firmware_bridge.binding import loader

PYTHON = sys.executable, "-I", "-S"
# Starts a packed file after some preparation, which makes this Python a lesser one.
AFTER = "import os, runpy, sys; {}; sys.argv.pop(0); runpy.run_path(sys.argv[0], run_name='__main__')"
# Runs many command lines in one process, as compiling the source takes an emulated board longer than the work.
EACH = """\
import contextlib, json, sys
sys.path.insert(0, sys.argv[1])
from edge.cli import main
for i, arguments in enumerate(json.loads(sys.argv[2])):
    with open(f"out-{i}", "w", encoding="utf-8") as out, contextlib.redirect_stdout(out):
        assert main(arguments) == 0, arguments
"""


@pytest.fixture(scope="module")
def packed(thermal, tmp_path_factory):
    path = tmp_path_factory.mktemp("packed") / "boardlife.pyz"
    [event] = cli("pack", thermal, "-o", path, "--json").ok().events()
    need(event["native"] == ["armv7", "aarch64", "x86-64"], "the extra `cross`")
    return path


@pytest.fixture
def log(ageing):
    write("short.csv", "".join(Path(ageing).read_text().splitlines(keepends=True)[:400]))
    return "short.csv"


def test_a_packed_file_is_small_reproducible_and_whole(packed, thermal, parabolas, ageing):
    cli("pack", thermal, parabolas, "--native", "none", "-o", "a.pyz").ok()
    os.utime(thermal, (1e9, 1e9))
    cli("pack", parabolas, thermal, "--native", "none", "-o", "b.pyz").ok()
    assert Path("a.pyz").read_bytes() == Path("b.pyz").read_bytes()
    assert os.path.getsize("a.pyz") < 400_000
    assert os.path.getsize(packed) < 600_000
    with zipfile.ZipFile("a.pyz") as archive:
        assert b"Chris Liechti" in archive.read("serial/LICENSE.txt")
        assert b"Chris Liechti" in archive.read("serial/serialposix.py")
    result = call(*PYTHON, "a.pyz", "run", "--help").ok()
    assert "boardlife run " in result.out.split("\n\n", 1)[1]
    result = call(*PYTHON, "a.pyz", "run", "soc.blm", "--log", ageing, "--json")
    assert result.ok().out == run(thermal, ageing, "--engine", "python").out
    assert "serial ports" in call(*PYTHON, "a.pyz", "read", "--list").ok().out


@pytest.mark.parametrize("given", ["absent.blm", "log"])
def test_only_bundles_are_packed(given, ageing):
    cli("pack", ageing if given == "log" else given, "-o", "a.pyz").refused(ageing if given == "log" else given)
    assert not os.path.exists("a.pyz")


def test_a_board_gives_the_same_bytes_as_the_workstation(board_python, packed, thermal, parabolas, ageing):
    hours = np.arange(0, 1300.0, 7)
    unit = write_csv("unit.csv", {"timestamp": 1.7e9 + 3600 * hours, "v": 10 * (hours / 1234) ** 1.7})
    model = SAMPLES / "format1" / "model"  # trees, a kernel sum, products and tables
    table = model / "monitor.blm", model / "log.csv"
    samples = [(path, path.with_name("log.csv")) for path in sorted(SAMPLES.glob("format1/*/monitor.blm"))]
    cases = [(thermal, ageing), (parabolas, unit), *samples]
    lines = [
        ["run", bundle, "--log", log, "--json", "--state", f"theirs-{i}", "--trace", f"theirs-{i}.csv"]
        for i, (bundle, log) in enumerate(cases)
    ]
    lines += [
        ["predict", *table],
        ["run", thermal, "--sysfs", sysfs_tree("root"), "--samples", "2", "--period", "20ms"],
    ]
    call(*board_python, "-I", "-S", "-c", EACH, packed, json.dumps(lines, default=str)).ok()
    *outputs, predicted, live = [Path(f"out-{i}").read_text("utf-8") for i in range(len(lines))]
    for i, (bundle, log) in enumerate(cases):
        ours = Path(f"ours-{i}")
        assert outputs[i] == run(bundle, log, "--state", ours, "--trace", "ours.csv", "--engine", "native").out
        assert Path(f"theirs-{i}.csv").read_bytes() == Path("ours.csv").read_bytes()
        assert all(slot.read_bytes() == Path(f"theirs-{i}", slot.name).read_bytes() for slot in ours.iterdir())
    assert predicted == cli("predict", *table).ok().out
    assert "2 samples, " in live and "native engine" in live


@pytest.mark.parametrize(
    "lack",
    [
        "del os.memfd_create",
        "del os.unlink",  # so it cannot go through a temporary file
        "sys.modules['zlib'] = None",
    ],
)
def test_the_native_engine_runs_on_a_lesser_python(lack, packed, thermal, log):
    os.mkdir("temporary", 0o700)
    lesser = *PYTHON, "-c", AFTER.format(f"os.environ['TMPDIR'] = 'temporary'; {lack}")
    assert call(*lesser, packed, "run", "--log", log, "--json").ok().out == run(thermal, log, "--engine", "native").out
    assert os.listdir("temporary") == []


def test_an_unpacked_file_finds_its_engine_and_bundles(packed, log):
    shutil.unpack_archive(packed, "folder", "zip")
    assert "native engine" in call(*PYTHON, "folder", "run", "--log", log).ok().out
    write(f"folder/firmware_bridge/binding/{loader.architecture()}.so", "damaged " * 20)
    result = call(*PYTHON, "folder", "run", "--log", log).ok()
    assert "python engine" in result.out and "does not load: invalid ELF header" in result.err


def test_with_no_compiler_it_packs_and_the_board_says_why_once(thermal, log, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", "cache")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    shutil.copy(thermal, "twin.blm")
    assert cli("pack", thermal, "twin.blm", "-o", "a.pyz").ok().out.count("pip install '.[cross]'") == 3
    cli("pack", "--native", "armv7", "-o", "b.pyz").refused("armv7", "crossbuild-essential-armhf")
    result = call(*PYTHON, "a.pyz", "run", "--log", log).ok()
    assert "python engine" in result.out and result.err.count("it was not built for") == 1
    call(*PYTHON, "a.pyz", "run", "--log", log, "--engine", "native").refused("it was not built for")


def test_the_cache_answers_until_a_source_changes(packed, monkeypatch):
    shutil.copytree(ROOT / "firmware_bridge", "copy")
    monkeypatch.setattr(libraries, "_ROOT", Path("copy").resolve())
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert libraries.build("armv7").data.startswith(b"\x7fELF")
    write("copy/core/fields.h", Path("copy/core/fields.h").read_text() + "\n")
    assert libraries.build("armv7").data == b""


@pytest.mark.parametrize("name", libraries.TARGETS)
def test_a_library_needs_little_of_any_libc(name, packed):
    need(shutil.which("readelf"), "binutils")
    write("native.so", libraries.build(name).data)
    rows = [line.split() for line in call("readelf", "-W", "--dyn-syms", "native.so").ok().out.splitlines()]
    needed = {row[7].split("@")[0] for row in rows if len(row) > 7 and row[6] == "UND"}
    assert "PyType_FromSpec" in needed
    from_libc = {symbol for symbol in needed if "Py" not in symbol}
    assert from_libc <= {"calloc", "free", "memcmp", "memcpy", "memset", "raise"}


@pytest.mark.parametrize(
    ("machine", "word", "elf_flags", "expected"),
    [
        ("armv7l", 4, 0x5000400, "armv7"),
        ("armv8l", 4, 0x5000400, "armv7"),
        ("aarch64", 4, 0x5000400, "armv7"),
        ("aarch64", 8, 0, "aarch64"),
        ("armv7l", 4, 0x5000200, "hard-float"),
        ("armv6l", 4, 0x5000400, "not 32-bit armv6l"),
        ("x86_64", 4, 0, "not 32-bit x86_64"),
        ("riscv64", 8, 0, "not 64-bit riscv64"),
    ],
)
def test_the_library_suits_the_processor_and_the_system(machine, word, elf_flags, expected, monkeypatch):
    write("python", b"\x7fELF".ljust(36, b"\0") + elf_flags.to_bytes(4, "little"))
    monkeypatch.setattr(sys, "executable", "python")
    monkeypatch.setattr(os, "uname", lambda: os.uname_result(["Linux", "", "", "", machine]))
    monkeypatch.setattr(loader, "_WORD_BYTES", word)
    if expected in libraries.TARGETS:
        assert loader.architecture() == expected
    else:
        with pytest.raises(ImportError, match=expected):
            loader.architecture()


def test_no_library_goes_where_another_user_could_replace_it(monkeypatch):
    os.mkdir("open")
    monkeypatch.setenv("TMPDIR", "open")
    for mode, is_safe in ((0o777, False), (0o1777, True), (0o755, True)):
        os.chmod("open", mode)
        assert ("open" in loader._safe_folders()) == is_safe


def _code(source):
    """Each statement's line and tree, without docstrings and functions' annotations."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef)):
            node.body = node.body[ast.get_docstring(node) is not None :]
            node.body = [own for own in node.body if not isinstance(own, ast.Pass)]
            node.returns = None
        elif isinstance(node, ast.arg):
            node.annotation = None
    return ast.dump(tree), [node.lineno for node in ast.walk(tree) if isinstance(node, ast.stmt)]


def test_stripping_keeps_the_code_and_its_lines():
    awkward = 'def f(é: "°" = "# x", *b: (int)) -> (int): "doc"; return é  # °\nclass C:\n    """A\n    b."""\nx = 1\n'
    assert strip(awkward).decode() == 'def f(é = "# x", *b) -> (int): "doc"; return é\nclass C:\n    pass\n\nx = 1\n'
    for path in [*ROOT.glob("edge/**/*.py"), *ROOT.glob("firmware_bridge/**/*.py")]:
        source = path.read_text("utf-8")
        assert _code(strip(source)) == _code(source), path
