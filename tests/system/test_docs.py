"""The manual is true: its commands print what it shows, its links lead somewhere, and its lists are whole.

After a deliberate change of output, run this file with BOARDLIFE_UPDATE_DOCS=1. That writes the real output over each
example that no longer agrees. Read the difference, and correct the prose around it.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import m4
import numpy as np
import pytest
import reference
from manual import blocks, commands, simulated_board, simulated_rigs
from skl2onnx import to_onnx
from sklearn.linear_model import Ridge
from support import ROOT, call, cli, need, wait_for, write, write_csv
from transcripts import agrees, steps

from export.cli import COMMANDS, main
from export.lower.graph import LOWERINGS

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
ELSEWHERE = "make demo", "make test", "pip install", "sudo ", "scp ", "python3 -m venv", ". .venv"  # other tests
HERE = {  # the hardware is simulated, what would never end is stopped, and long recordings are cut short
    "--exercise --duration 1h": "--exercise --duration 6s",
    "--exercise --duration 2h": "--exercise --duration 1s",
    r"(run .*--sysfs|run .*--serial /dev/[\w/]+)": r"\1 --samples 20",
    r"(--learn .*--state) /var/lib/boardlife": r"\1 learned",
    "--sysfs": "--sysfs root --period 20ms",
    r"/dev/ttyUSB0(.*--poll.*)10s": r"meter\1 20ms --samples 3",
    "/dev/ttyUSB0": "sketch",
}
PUBLIC = {
    "minmax_fan.csv": "thermal/pi3b",
    "minmax_no_fan.csv": "thermal/pi3b",
    "gaas_laser.csv": "degradation",
    "device_a.csv": "life",
    "device_b.csv": "degradation",
    "machine_temperature.csv": "mission",
}
SHOWN_FILES = {"part.toml": "wear", "board.toml": "life", "boardlife.toml": "deploy"}


@pytest.fixture(scope="session")
def after_the_tutorial(data, tmp_path_factory):
    """A folder with the tutorial's bundle and saved states, which other pages use."""
    folder = tmp_path_factory.mktemp("tutorial")
    logs, bundle = data / "thermal/pi3b", folder / "pi.blm"
    cli("train", "thermal", logs / "minmax_fan.csv", "--max-temp", 80, "--mttf", "10y", "-o", bundle).ok()
    for board, log in (("fan", "minmax_fan.csv"), ("no-fan", "minmax_no_fan.csv")):
        cli("run", bundle, "--log", logs / log, "--state", folder / "boards" / board).ok()
    return folder


def _supply(name, fixture):
    """Make a file that a page supposes its reader to have."""
    if name in PUBLIC:
        shutil.copyfile(fixture("data") / PUBLIC[name] / name, name)
    elif name in SHOWN_FILES:
        write(name, blocks(f"docs/{SHOWN_FILES[name]}.md", "toml")[0])
    elif name == "pi.blm":
        shutil.copy(fixture("after_the_tutorial") / name, name)
    elif name.startswith("boards"):
        shutil.copytree(fixture("after_the_tutorial") / "boards", "boards", dirs_exist_ok=True)
    elif name == "soc.blm":
        shutil.copy(fixture("thermal"), name)
    elif name in ("ageing.csv", "my_healthy.csv", "my_recent.csv"):
        shutil.copy(fixture("ageing"), name)
    elif name == "export.txt":
        write(name, blocks("docs/logs.md", "text")[0])
    elif name == "part.blm":
        write_csv("stress.csv", {"hours": range(8), "stress": range(8)})
        cli("train", "curves", "stress.csv", "--value", "stress", "--threshold", 6, "-o", name).ok()
    elif name == "model.onnx":
        x = np.random.default_rng(0).uniform(1, 2, (80, 2))
        write_csv("examples.csv", {"thickness": x[:, 0], "width": x[:, 1]})
        write(name, to_onnx(Ridge().fit(x, x[:, 0]), x.astype("f4"), target_opset=21).SerializeToString())


def _execute(line):
    """The exit status, and stdout and stderr as a terminal mixes them. A plain command shares this one's imports."""
    if line.startswith("boardlife ") and not re.search(r"[|>]|--sysfs|--serial", line):
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            return main(shlex.split(line)[1:]), printed.getvalue()
    result = call("sh", "-c", f"{{ {line}; }} 2>&1")
    return result.status, result.out


@pytest.fixture
def terminal(request, monkeypatch):
    """A function that runs one line as the reader would, and returns what it printed."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    hardware = {"--sysfs": simulated_board, "/dev/ttyUSB0": simulated_rigs}  # each is started when first needed

    def enter(line):
        line = line.replace("\\\n", " ").split("  #")[0].strip()
        if not line or line.startswith(ELSEWHERE):
            return ""
        for word in [word for word in hardware if word in line]:
            cleanup.enter_context(hardware.pop(word)())
        for pattern, replacement in HERE.items():
            line = re.sub(pattern, replacement, line)
        installs = re.search(r"(boardlife|\.pyz) (un)?install\b(?!.*--root)", line)
        assert not (installs or re.search(r"(-o|>|--state|--prom) /", line)), f"this would change the machine: {line}"
        for name in re.sub(r"(-o|>) \S+|(?<=\.csv) --state \S+", "", line).split():  # all but what the line writes
            if not os.path.exists(name):
                _supply(name, request.getfixturevalue)
        if line.endswith("&"):
            rig = cleanup.enter_context(subprocess.Popen(shlex.split(line[:-1]), stderr=subprocess.DEVNULL))
            cleanup.callback(rig.terminate)
            wait_for(Path("rig").exists)
            return ""
        status, printed = _execute(line)
        assert status == 0 or (" status " in line and printed.startswith(("WARNING", "CRITICAL"))), (line, printed)
        return printed

    with contextlib.ExitStack() as cleanup:
        yield enter


def _examples(page):
    """A page's code blocks in order, as (language, text). Those on deploying need a board: see tests/board."""
    found = re.findall(r"^```(sh|console|python)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    return [own for own in found if (page, own[0]) != ("docs/deploy.md", "sh")]


def _check_transcript(page, block, terminal):
    current = ""
    for line, shown in steps(block):
        printed = terminal(line)
        agreed = agrees(shown, printed)
        assert agreed or os.environ.get("BOARDLIFE_UPDATE_DOCS"), f"{page}: `{line}` now prints\n{printed}"
        current += f"$ {line}\n{shown if agreed else printed}"
    if os.environ.get("BOARDLIFE_UPDATE_DOCS"):
        write(ROOT / page, (ROOT / page).read_text().replace(f"```console\n{block}```", f"```console\n{current}```"))


@pytest.mark.parametrize("page", [page for page in PAGES if _examples(page)])
def test_a_pages_commands_run_and_print_what_it_shows(page, terminal):
    if page == "docs/firmware.md":
        need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")
    for language, block in _examples(page):
        if language == "python":
            call(sys.executable, "-c", block).ok()
        elif language == "sh":
            for line in commands(block):
                terminal(line)
        elif "/dev/pts/3" in block:  # an emulated target, whose readings depend on when it is asked
            with m4.running(Path("firmware")) as (port, _):
                for line, _ in steps(block):
                    terminal(line.replace("/dev/pts/3", f"{port} --samples 3"))
        else:
            _check_transcript(page, block, terminal)


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("OK: index 0.50\nage 1,000 days", True),
        ("OK:  index 0.51\nage 1,010 days", True),
        ("...\nage 1,000 ...", True),
        ("OK: ...\n...", True),
        ("OK: index 0.55\n...", False),
        ("WARNING: index 0.50\n...", False),
        ("...\nage 1,000 hours", False),
        ("...\nage 1,000 days 3 ...", False),
        ("OK: index 0.50", False),
        ("", False),
    ],
)
def test_stale_output_is_noticed(shown, expected):
    assert agrees(shown, "OK: index 0.50\nage 1,000 days\n") == expected


def test_the_manuals_config_file_runs(terminal, thermal):
    shutil.copy(thermal, "soc.blm")
    terminal("boardlife train wear -o wear.blm")
    printed = terminal("boardlife run --config boardlife.toml --sysfs --on-event true")
    assert {"soc", "wear"} <= set(printed.splitlines())


def test_the_command_reference_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.render(), "run python tests/system/reference.py"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_gives_an_example_with_real_options(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*name.split(), "--help"])
    text = capsys.readouterr().out
    examples = re.findall(rf"^ *(?:sudo )?(?:python3 )?boardlife(?:\.pyz)? {name}\b.*", text, re.MULTILINE)
    assert examples
    for option in re.findall(r" (--?[a-z][\w-]*)", " ".join(example.split("&&")[0] for example in examples)):
        assert re.search(rf"^  (\S+( \S+)?, )?{option}\b", text, re.MULTILINE), option


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((\S+?)\)", (ROOT / page).read_text())):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings], (
            anchor
        )


def test_the_manual_lists_exactly_the_operators_that_convert_takes():
    section = (ROOT / "docs/models.md").read_text().split("## Operators")[1].split("\n## ")[0]
    listed = {
        name for line in section.splitlines() if line.startswith("|") for name in re.findall(r"`([A-Z]\w+)`", line)
    }
    assert listed == set(LOWERINGS) - {"Lag"}
