"""`install` and `uninstall`, on folders that stand for boards. Nothing here touches the system that runs the tests."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import call, cli, sysfs_tree, wait_for, write

from edge.commands import install, uninstall
from edge.install import runtime, systemd
from edge.install.job import Job, unreachable
from edge.install.target import Target, User

RUNTIME, UNIT = "/opt/boardlife/runtime", "image/etc/systemd/system/boardlife.service"
EMMC = {"sys/block/mmcblk0/device/type": "MMC", "sys/block/mmcblk0/device/life_time": "0x02 0x01"}
# Its `start` takes three samples, with the installed program and the unit's command line.
SYSTEMCTL = """\
#!{python}
import os, re, shlex, sys
open("calls", "a").write(sys.argv[1] + " ")
if sys.argv[1] == "start":
    words = shlex.split(re.search("ExecStart=(.*)", open("{unit}").read())[1])
    words = ["image" + word if word.startswith(("/opt/", "/var/lib/")) else word for word in words[1:]]
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.execv(sys.executable, [sys.executable, "-S", *words, "--samples", "3", "--period", "10ms"])
"""


def put(*arguments):
    return cli("install", "--root", "image", *arguments)


def run_arguments():
    line = next(line for line in Path(UNIT).read_text().splitlines() if line.startswith("ExecStart="))
    return [word.removeprefix(f"{RUNTIME}/bundles/") for word in shlex.split(line)[3:]]


def files():
    return sorted(str(path) for path in Path("image").rglob("*") if path.is_symlink() or path.is_file())


@pytest.fixture
def no_code(monkeypatch):
    """Compiling the program takes a second, and most tests do not run it."""
    monkeypatch.setattr(runtime, "_own_files", dict)


@pytest.fixture
def board(monkeypatch):
    """A running system with systemd. Returns its sysfs."""
    os.makedirs("image/run/systemd/system")
    write("image/etc/passwd", f"daemon:x:{os.getuid()}:{os.getgid()}::/:/bin/false\n")
    write("bin/systemctl", SYSTEMCTL.format(python=sys.executable, unit=UNIT)).chmod(0o755)
    monkeypatch.setenv("PATH", f"{os.path.abspath('bin')}:{os.environ['PATH']}")
    monkeypatch.setattr(os, "sync", lambda: None)
    for command in (install, uninstall):
        monkeypatch.setattr(command, "open_target", lambda *_: Target(os.path.abspath("image")))
    return sysfs_tree("root", EMMC).absolute()


@pytest.mark.parametrize("kind", ["wear", "flash"])
def test_the_default_bundles_are_current(kind):
    cli("train", kind, "-o", "new.blm").ok()
    assert runtime.default_bundle(f"{kind}.blm") == Path("new.blm").read_bytes(), (
        f"copy the bundle of `boardlife train {kind}` to edge/install/{kind}.blm"
    )


def test_it_starts_upgrades_with_its_state_and_is_removed(board):
    first = put("--sysfs", board, "--json").ok().summary["monitors"]
    assert {"wear", "flash", "thermal"} == {monitor["name"] for monitor in first}
    before = run_arguments()
    assert put("--json").ok().monitor["samples"] == 2 * first[0]["samples"] == 6
    assert run_arguments() == before
    cli("uninstall").ok()
    assert Path("calls").read_text() == "daemon-reload start stop daemon-reload start stop daemon-reload "
    assert {str(Path(path).parent) for path in files()} == {"image/etc", "image/var/lib/boardlife"}
    cli("uninstall", "--purge").ok()
    assert files() == ["image/etc/passwd"]


def test_a_service_that_does_not_start_is_an_error(board, no_code):
    write("bin/systemctl", "#!/bin/sh\nexit 1\n")
    put("--sysfs", board).refused("did not start", "journalctl")


def test_the_packed_file_installs_a_command_that_compiles_nothing(thermal):
    cli("pack", thermal, "--native", "none", "-o", "b.pyz").ok()
    call(sys.executable, "-S", "b.pyz", "install", "--root", "image", umask=0o077).ok()
    os.remove("b.pyz")
    assert run_arguments() == ["soc.blm", "--sysfs", "--state", "/var/lib/boardlife"]
    assert all(path.stat().st_mode & 0o004 for path in Path("image").rglob("*"))
    for path in files():
        os.utime(path, (0, 0))  # as an image's builder does
    bundle = f"image{RUNTIME}/bundles/soc.blm"
    loaded = call(sys.executable, "-SBv", "image/usr/local/bin/boardlife", "inspect", bundle).ok().err.splitlines()
    ours = [line for line in loaded if line.startswith("# code object from") and RUNTIME in line]
    assert ours
    assert all(line.endswith(".pyc'") for line in ours)
    unit = call(
        sys.executable, "-SB", "image/usr/local/bin/boardlife", "service", bundle, "--sysfs", sysfs_tree("root")
    )
    assert f"image{RUNTIME} run " in unit.ok().out  # Python cannot find this copy by `-m edge`


def test_under_another_python_the_installed_copy_runs_and_asks_to_be_installed_again(thermal, monkeypatch):
    command = sys.executable, "-SB", f"image{RUNTIME}", "run", thermal, "--sysfs", sysfs_tree("root"), "--samples", 1
    with monkeypatch.context() as patch:
        patch.setattr(sys.implementation, "cache_tag", "cpython-38")
        put(thermal).ok()
    assert "installed for another Python" in call(*command).ok().err
    call(*command[:3], "install", "--root", "image").ok()
    assert "another Python" not in call(*command).ok().err
    assert not list(Path("image").rglob("*.cpython-38.pyc"))


def test_without_sockets_the_unit_does_not_wait_to_be_notified(no_code, monkeypatch):
    monkeypatch.setitem(sys.modules, "_socket", None)
    assert "no watchdog" in put().ok().err
    assert "Type=simple\n" in Path(UNIT).read_text()
    assert "WatchdogSec" not in Path(UNIT).read_text()


@pytest.mark.parametrize(("options", "time"), [([], "7d"), (["--mttf", "10y"], "7d"), (["--learn", "5h"], "5h")])
def test_with_no_bundle_it_learns(no_code, options, time):
    for given in (options, []):
        put(*given).ok()
        words = run_arguments()
        assert words[:2] == ["wear.blm", "flash.blm"]
        assert (words.count("--learn"), words[words.index("--learn") + 1]) == (1, time)


def test_a_board_is_told_what_it_lacks(no_code, thermal):
    root = sysfs_tree("root")
    assert "flash does not report" in put("--sysfs", root).ok().err
    assert "flash.blm" not in run_arguments()
    shutil.rmtree(root / "sys/class/thermal")
    installed = files(), run_arguments()
    put().refused("nothing to monitor")
    put(thermal).refused("temp")
    cli("service", "--learn", "1d", "--sysfs", root).refused("temp")
    assert (files(), run_arguments()) == installed
    for name, text in EMMC.items():
        write(root / name, text)
    assert "no temperature sensor" in put().ok().err
    assert run_arguments()[:2] == ["flash.blm", "--sysfs"]
    assert "--learn" not in run_arguments()


def test_bundles_options_and_state_are_kept_until_others_are_given(no_code, thermal):
    put(shutil.copy(thermal, "a.blm"), "--period", "5s", "--state=/data/life").ok()
    os.remove("a.blm")
    put("--step", "0.2").ok()
    assert run_arguments() == ["a.blm", "--step", "0.2", "--sysfs", "--state", "/data/life"]
    put(thermal).ok()
    assert run_arguments() == ["soc.blm", "--step", "0.2", "--sysfs", "--state", "/data/life"]
    assert Path("image/etc/boardlife/state").read_text() == "/data/life\n"
    cli("uninstall", "--root", "image", "--purge").ok()
    assert (files(), os.listdir("image/data")) == ([], [])


def test_a_folder_of_other_files_is_neither_taken_nor_purged(no_code):
    write("image/data/photo", "")
    put("--state", "/data").refused("other files")
    write("image/etc/boardlife/state", "/data\n")
    cli("uninstall", "--root", "image", "--purge").refused("other files")
    assert files() == ["image/data/photo", "image/etc/boardlife/state"]


def test_it_takes_over_a_unit_with_a_dynamic_user(no_code, thermal):
    os.makedirs("image/opt/boardlife")
    cli("pack", thermal, "--native", "none", "-o", "image/opt/boardlife/boardlife.pyz").ok()
    options = '--sysfs --on-event "logger -t \\"a b\\"" --state /var/lib/boardlife'
    write(UNIT, f"[Service]\nExecStart=/usr/bin/python3 /opt/boardlife/boardlife.pyz run {options}\nDynamicUser=yes\n")
    write("image/var/lib/private/boardlife/slot-a", "saved").chmod(0o600)
    os.symlink("private/boardlife", "image/var/lib/boardlife")
    put().ok()
    assert run_arguments() == ["soc.blm", *shlex.split(options)]
    slot = Path("image/var/lib/boardlife/slot-a")
    assert (slot.parent.is_symlink(), slot.read_text(), slot.stat().st_mode & 0o777) == (False, "saved", 0o644)


def test_a_units_command_reads_back():
    words = ["/usr/bin/python3", "a b", 'echo "100%" $HOME \\n;', "it's\n"]
    assert systemd.command_of(systemd.unit(Job(words, User("daemon"), "/s", [], [], False, False, True, 48))) == words


def test_paths_are_judged_by_the_services_user():
    job = Job([], User("daemon", 4321, 4321), "/var/lib/a", [], ["/run/boardlife/a.prom"], False, False, True, 48)
    assert not unreachable(job._replace(inputs=["/etc/passwd"]))
    os.mkdir("home", 0o700)
    hidden = str(write("home/b.toml", "").absolute())
    assert list(unreachable(job._replace(inputs=[hidden], outputs=["/etc/a.prom"]))) == [hidden, "/etc/a.prom"]


@pytest.mark.parametrize(("folder", "link"), [("init.d", "init.d/S90"), ("rc3.d", "rc3.d/S90"), ("rc6.d", "rc6.d/K10")])
def test_without_systemd_an_init_script_is_linked(no_code, folder, link):
    for name in ("init.d", folder):
        os.makedirs(f"image/etc/{name}", exist_ok=True)
    put().ok()
    assert os.path.samefile(f"image/etc/{link}boardlife", "image/etc/init.d/boardlife")
    cli("uninstall", "--root", "image").ok()
    assert files() == []


def test_the_init_script_restarts_a_dead_monitor_and_lets_it_save_at_a_stop(no_code, monkeypatch):
    os.makedirs("image/etc/init.d")
    monitor = """#!/bin/sh
    trap '/bin/sleep 0.2; echo saved; exit' TERM
    [ -e died ] || { touch died; exit 1; }
    printf '%s\\n' "$@"; echo up; while :; do /bin/sleep 0.05; done"""
    for name, text in {"monitor": monitor, "sleep": "#!/bin/sh\n", "logger": "#!/bin/sh\ncat >>log"}.items():
        write(f"bin/{name}", text).chmod(0o755)
    monkeypatch.setattr(install, "_IMAGE_PYTHON", "monitor")
    monkeypatch.setenv("PATH", f"{os.path.abspath('bin')}:{os.environ['PATH']}")
    put("--on-event", "echo 'it is' $HOME").ok()
    log = write("log", "")
    with subprocess.Popen(["image/etc/init.d/boardlife", "supervise"], start_new_session=True) as supervisor:
        try:
            wait_for(lambda: log.read_text().endswith("up\n"))
        finally:
            supervisor.send_signal(signal.SIGTERM)
    assert {"echo 'it is' $HOME", "saved"} <= set(log.read_text().splitlines())
