"""A board's life with boardlife, on an emulated i.MX6Q with Debian's kernel and systemd.

The steps share one board, in the order written, and each can also run alone. Every time here is the board's own.
"""

import csv
import io
import json
import re
import shutil
import statistics
import sys
import threading

import emulator
import pytest
from support import ROOT, call, cli, need

pytestmark = pytest.mark.timeout(1800)

FIRST_RELEASE = "0085b8f"
HEALTHY_C, LEARN_S, PERIOD_S = 45, 600, 10
AS_USER = "setpriv --reuid user --regid user --clear-groups"
OK, WARNING, CRITICAL = range(3)


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    """Its packed file, with a wear bundle that it trained; or None where git's history is absent."""
    folder = tmp_path_factory.mktemp("first-release")
    archive = folder / "source.tar"
    if not shutil.which("git") or call("git", "-C", ROOT, "archive", "-o", archive, FIRST_RELEASE).status:
        return None
    call("tar", "-xf", archive, cwd=folder).ok()
    boardlife = sys.executable, "-c", "import sys, export.cli; sys.exit(export.cli.main())"  # from the current folder
    call(*boardlife, "train", "wear", "--temp", "temp", "-o", "wear.blm", cwd=folder).ok()
    call(*boardlife, "pack", "wear.blm", "-o", "first.pyz", cwd=folder).ok()
    return folder / "first.pyz"


@pytest.fixture(scope="module")
def tools():
    missing = emulator.missing_packages() + ["gcc-arm-linux-gnueabihf"] * (not shutil.which("arm-linux-gnueabihf-gcc"))
    need(not missing, f"the Debian packages {' '.join(missing)}")


@pytest.fixture(scope="module")
def board(tools, first_release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    cli("pack", "--native", "armv7", "-o", folder / "boardlife.pyz").ok()
    board = emulator.Board(emulator.new_card(folder, [folder / "boardlife.pyz", *filter(None, [first_release])]))
    try:
        board.power_on()
        yield board
    finally:
        board.cut_power()
        (folder / "card.img").unlink()


@pytest.fixture(scope="module")
def installed(board):
    """What `install` printed."""
    return board.run(f"python3 boardlife.pyz install --learn {LEARN_S}s --period {PERIOD_S}s")


@pytest.fixture(scope="module")
def learnt(board, installed):
    board.wait_for("ls /var/lib/boardlife/thermal.blm 2>/dev/null", 2 * LEARN_S, every_s=30)
    board.wait_for(f"! {shows('learning')}", 300)


def status(board):
    """The exit status and the summary that a user with no rights gets."""
    code, output = board.call(f"{AS_USER} boardlife status --json")
    return code, json.loads(output.splitlines()[-1])


def monitor(summary, name):
    (found,) = (own for own in summary["monitors"] if own["name"] == name)
    return found


def alarms(summary):
    return {kind for own in summary["monitors"] for kind in own.get("alarms", ())}


def age_s(summary):
    return monitor(summary, "wear")["time"]


def unit(board, *names):
    lines = board.run(f"systemctl show boardlife -p {','.join(names)}").splitlines()
    return [dict(line.split("=", 1) for line in lines)[name] for name in names]


def shows(text):
    """A shell condition on the line that `systemctl status` shows, which is far quicker to ask than `status`."""
    return f"systemctl show boardlife -p StatusText | grep '{text}'"


def logged(text):
    """A shell condition on what the running monitor has written to the journal."""
    return f"journalctl -o cat _PID=$(systemctl show boardlife -p MainPID --value) | grep '{text}'"


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_one_command_gives_a_monitored_board(board, installed):
    assert "OK:" in installed and "learning" in installed
    assert unit(board, "ActiveState", "UnitFileState", "NRestarts") == ["active", "enabled", "0"]
    assert board.run("stat -c %U /proc/$(systemctl show boardlife -p MainPID --value)") != "root"


def test_any_user_gets_the_status_from_the_native_engine(board, installed):
    first, *_, last = board.run(f"{AS_USER} boardlife status").splitlines()
    assert first.startswith("OK:") and "'wear_hi'=" in first
    assert last.endswith("; native engine")


def test_the_board_learns_its_healthy_temperature(board, learnt):
    code, summary = status(board)
    assert (code, alarms(summary), summary["engine"]) == (OK, set(), "native")
    assert age_s(summary) >= LEARN_S - PERIOD_S and monitor(summary, "thermal")["learning"] is None
    described = board.run(f"{AS_USER} boardlife inspect /var/lib/boardlife/thermal.blm")
    assert "95 °C (trip_throttle)" in described
    assert float(re.search(r"temp: ([\d.]+) to", described)[1]) == pytest.approx(HEALTHY_C, abs=3)


def test_a_dead_sensor_raises_an_alarm_that_clears(board, learnt):
    board.run("temperature dead")
    board.wait_for(shows("^StatusText=WARNING"), 900, every_s=60)
    code, summary = status(board)
    board.run(f"temperature {HEALTHY_C}")
    assert (code, alarms(summary)) == (WARNING, {"sensor"})
    board.wait_for(shows("^StatusText=OK"), 300, every_s=15)


def test_a_cooling_fault_raises_an_alarm_that_outlasts_a_reboot(board, learnt):
    board.run(f"temperature {HEALTHY_C + 25}")
    board.wait_for(shows("^StatusText=CRITICAL"), 2 * LEARN_S, every_s=60)
    code, before = status(board)
    assert (code, alarms(before)) == (CRITICAL, {"cooling"})

    boot = board.run("sleep 120; cat /proc/sys/kernel/random/boot_id")  # time that only the save at exit holds
    board.reboot()
    assert board.run("cat /proc/sys/kernel/random/boot_id") != boot
    board.wait_for("systemctl is-active boardlife", 120)
    code, after = status(board)
    assert (code, alarms(after)) == (CRITICAL, {"cooling"})
    assert age_s(after) >= age_s(before) + 120 - PERIOD_S

    board.run("systemctl stop boardlife && boardlife reset --state /var/lib/boardlife --repair")
    board.run("systemctl start boardlife")
    assert alarms(status(board)[1]) == set()


def test_a_power_cut_loses_no_saved_age(board, installed):
    board.run("systemctl restart boardlife && sleep 75")  # the save after a minute is still only seconds old
    _, before = status(board)
    board.cut_power()
    board.power_on()
    board.run("dmesg | grep 'EXT4-fs.*recovery complete'")
    board.wait_for("systemctl is-active boardlife", 120)
    code, after = status(board)
    assert code == OK
    assert age_s(after) >= age_s(before) > 60


@pytest.mark.parametrize(
    ("fault", "repair"),
    [
        ("for k in 65536 4096 256 4; do while fallocate -l ${k}K $(mktemp -u /opt/full.XXXXXX); do :; done; done "
         "2>/dev/null; sync; ! dd if=/dev/zero of=/opt/full.last bs=4k count=1 conv=fsync", "rm /opt/full.*"),
        ("mount -o remount,ro /", "mount -o remount,rw /"),
    ],
    ids=["full", "read-only"],
)  # fmt: skip
def test_the_service_starts_on_a_disk_that_it_cannot_write_and_saves_later(board, installed, fault, repair):
    board.run("systemctl stop boardlife")
    try:
        board.run(fault)
        board.run("systemctl start boardlife")
        board.wait_for(logged("monitoring goes on"), 180, every_s=15)
        _, before = status(board)
        pid = unit(board, "MainPID")
    finally:
        board.run(repair)
    board.wait_for(logged("being saved again"), 180, every_s=15)
    code, after = status(board)
    assert (code, unit(board, "MainPID")) == (OK, pid)
    assert after["samples"] > before["samples"]


def test_the_watchdog_restarts_a_hung_monitor(board, installed):
    (hung,) = unit(board, "MainPID")
    board.run(f"kill -STOP {hung}")
    board.wait_for(f"[ ! -e /proc/{hung} ] && systemctl -q is-active boardlife", 400, every_s=15)
    assert unit(board, "NRestarts") == ["1"]
    board.run("journalctl -o cat -u boardlife | grep \"Failed with result 'watchdog'\"")
    assert status(board)[0] == OK


def test_exercise_backs_off_near_the_trip_point(board, installed):
    def exercise(celsius):
        board.run(f"temperature {celsius}; sleep 10")
        warnings = board.run("boardlife read --sysfs --exercise --duration 3s --period 250ms 2>&1 > /run/load.csv")
        return statistics.mean(float(row["cpu_load"]) for row in table(board.run("cat /run/load.csv"))[1:]), warnings

    hot_load, warnings = exercise(92)
    cool_load, none = exercise(HEALTHY_C)
    assert "reached 90 °C" in warnings and "reached" not in none
    assert hot_load < 10 and cool_load > 20


def test_a_second_service_reads_a_rig_on_a_uart(board, installed):
    def send():
        count = 0
        while not done.wait(0.25):
            count += 1
            board.rig.sendall(f"count:{count}\r\n".encode())

    record, done = "/run/boardlife/rig.csv", threading.Event()
    options = f"--serial /dev/ttymxc3 --map temp=count*0.001+40 --state /var/lib/rig --record {record}"
    board.run(f"boardlife service /opt/boardlife/runtime/bundles/wear.blm {options} > /etc/systemd/system/rig.service")
    # A busy loop keeps the board's clock from leaping ahead of the rig. It also holds the port open from before the
    # first byte, because the emulated UART can hang a board that opens it while a byte is waiting.
    spinner = board.run(
        "exec 3< /dev/ttymxc3; stty raw -echo <&3; nice -n 19 sh -c 'while :; do :; done' > /dev/null 2>&1 & echo $!"
    )
    sender = threading.Thread(target=send)
    sender.start()
    try:
        board.run("systemctl start rig")
        board.wait_for(f"[ $(wc -l < {record}) -gt 15 ]", 120, every_s=0.5)
    finally:
        done.set()
        sender.join()
        board.run(f"systemctl stop rig; kill {spinner}")
    rows = table(board.run(f"cat {record}"))
    counts = [round(float(row["count"])) for row in rows if row["count"]]
    assert len(counts) >= 10 and counts == list(range(counts[0], counts[0] + len(counts)))


def test_install_upgrades_the_first_release_and_keeps_its_state(board, installed, first_release):
    if not first_release:
        pytest.skip(f"this step needs git's history, back to {FIRST_RELEASE}")
    board.run("boardlife uninstall --purge")
    board.run("[ ! -e /var/lib/boardlife ] && [ ! -e /opt/boardlife ] && ! systemctl -q is-active boardlife")

    old = "python3 /opt/boardlife/boardlife.pyz"  # deployed as its manual says
    board.run("mkdir /opt/boardlife && cp first.pyz /opt/boardlife/boardlife.pyz")
    board.run(f"{old} service --sysfs --period {PERIOD_S}s > /etc/systemd/system/boardlife.service")
    board.run("systemctl enable --now boardlife && sleep 200")
    before = json.loads(board.run(f"{old} status --state /var/lib/boardlife --json"))

    board.run("python3 boardlife.pyz install")
    code, after = status(board)
    assert (code, before["engine"], after["engine"]) == (OK, "python", "native")
    assert after["samples"] > before["samples"] >= 120 / PERIOD_S  # more than a new monitor would have by now
    assert age_s(after) > age_s(before)
    assert monitor(after, "wear")["hi"] > monitor(before, "wear")["hi"] > 0
