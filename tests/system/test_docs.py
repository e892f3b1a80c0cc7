"""The manual is true: its commands run, its links lead somewhere, and its lists are whole."""

import os
import re
import shutil
import sys
from pathlib import Path

import m4
import numpy as np
import pytest
from manual import blocks, commands, simulated_board, simulated_rigs
from skl2onnx import to_onnx
from sklearn.linear_model import Ridge
from support import ROOT, call, cli, need, write, write_csv

from export.cli import COMMANDS
from export.lower.graph import LOWERINGS

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
ELSEWHERE = "make demo", "make test", "pip install", "sudo "  # CI itself and test_install, or the user's own machine
HERE = {  # the hardware is simulated, what would never end is stopped, and long jobs are cut short
    r"(?<=--sysfs --exercise --duration )\w+": "6s",
    r"(run .*--sysfs|run .*--serial /dev/[\w/]+)": r"\1 --samples 20",
    "--sysfs": "--sysfs root --period 20ms",
    r"/dev/ttyUSB0(.*--poll.*)10s": r"meter\1 20ms --samples 3",
    "/dev/ttyUSB0": "sketch",
    "--runs 29": "--runs 8",
    "(evaluate delamination|train delamination) runs": r"\1 runs --method linear",
    "evaluate delamination": "evaluate delamination --repeats 1",
    "(train|evaluate) surrogate": r"\1 surrogate --method linear",
}


def _tables():
    numbers = np.random.default_rng(0)
    hours, lives = np.tile(np.arange(0, 4001.0, 250), 10), np.repeat(numbers.uniform(2000, 3500, 10), 17)
    write_csv("lasers.csv", {"unit": np.repeat(range(10), 17), "hours": hours, "increase": 6 * hours / lives})
    write_csv("new_unit.csv", {"hours": hours[:8], "increase": hours[:8] / 500})
    x = numbers.uniform(1, 2, (2, 80))
    for name in ("examples.csv", "designs.csv"):
        write_csv(name, {"thickness": x[0], "width": x[1]})
    write_csv("joints.csv", {"thickness": x[0], "width": x[1], "life": 900 * x[0] + 50 * x[1]})
    write("model.onnx", to_onnx(Ridge().fit(x.T, x[0]), x.T.astype("f4"), target_opset=21).SerializeToString())
    celsius = np.repeat([85.0, 105, 125], 10)
    lives = numbers.weibull(2, 30) * 1e-6 * np.exp(8000 / (celsius + 273))
    write_csv("test.csv", {"hours": lives, "event": np.ones(30), "celsius": celsius})
    write("export.txt", "Time;Temperature [°F]\n0;70,5\n1;71,5\n")


@pytest.fixture
def users_folder(thermal, ageing):
    """With the files that the pages suppose."""
    _tables()
    for name, source in (("soc.blm", thermal), ("mission.csv", ageing), ("ageing.csv", ageing)):
        shutil.copy(source, name)
    for name, page in (("part.toml", "wear"), ("board.toml", "life"), ("boardlife.toml", "deploy")):
        write(name, blocks(f"docs/{page}.md", "toml")[0])
    write("stress.csv", Path("lasers.csv").read_text().replace("increase", "stress"))
    cli("train", "curves", "stress.csv", "--unit", "unit", "--value", "stress", "--threshold", 6, "-o", "part.blm").ok()
    cli("run", thermal, "--log", ageing, "--samples", 900, "--state", "boards/one").ok()
    with simulated_board(), simulated_rigs():
        yield


def follow(lines):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    for line in lines:
        line = line.split("  #")[0]
        for pattern, replacement in HERE.items():
            line = re.sub(pattern, replacement, line)
        if line.endswith("&"):
            line = f"({line[:-1]}) >/dev/null 2>&1 & until [ -e rig ]; do sleep 0.1; done"
        if line and not line.startswith(ELSEWHERE):
            result = call("sh", "-c", line, env=os.environ | {"PATH": path})
            assert result.status == 0 or (" status " in line and result.out.startswith(("WARNING", "CRITICAL"))), (
                line,
                result,
            )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page) and page != "docs/deploy.md"])
def test_a_pages_commands_run(page, users_folder):
    """test_deploy follows the page on deploying."""
    if "firmware" in page:
        need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")
    if "monitoring" in page:
        shutil.copytree("boards/one", "state")
    follow(line for block in blocks(page) for line in commands(block))
    for block in blocks(page, "console"):
        with m4.running(Path("firmware")) as (port, _):
            follow(line[2:].replace("/dev/pts/3", f"{port} --samples 3") for line in commands(block))
    for block in blocks(page, "python"):
        call(sys.executable, "-c", block).ok()


def test_the_manuals_config_file_runs(users_folder):
    cli("train", "wear", "-o", "wear.blm").ok()
    result = cli("run", "--config", "boardlife.toml", "--sysfs", "root", "--samples", 1, "--on-event", "true", "--json")
    assert [monitor["name"] for monitor in result.ok().summary["monitors"]] == ["soc", "wear"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_gives_an_example_with_real_options(name):
    text = call(Path(sys.executable).with_name("boardlife"), *name.split(), "--help").ok().out
    examples = re.findall(rf"^ *boardlife {name} .*", text, re.MULTILINE)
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
