"""A state folder on a disk that fails, and `status` for another user or under a wrong clock."""

import errno
import os
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
from support import cli, need, sysfs_tree, write

from edge.commands import status
from edge.state import liveness, slots, storage
from firmware_bridge.errors import BoardlifeError

STATE = "--state", "state"


def run_live(bundle, folder="state"):
    return cli("run", bundle, "--sysfs", sysfs_tree("root"), "--period", "20ms", "--samples", 3, "--state", folder).ok()


@pytest.mark.parametrize("number", [errno.EROFS, errno.ENOSPC])
def test_a_folder_is_made_and_locked_once_the_disk_allows(number, monkeypatch):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(os, "mkdir", refuse)
        folder = slots.Folder("state", pytest.fail)
        with pytest.raises(slots.UnwritableError, match=os.strerror(number).lower()):
            folder.write(b"first")
    with closing(folder):
        folder.write(b"second")
        assert slots.read_latest("state", pytest.fail).payload == b"second"
        assert liveness.is_locked("state")


def test_a_folder_that_is_removed_is_made_again_but_another_state_is_never_overwritten():
    with closing(slots.Folder("other", pytest.fail)) as other, closing(slots.Folder("state", pytest.fail)) as folder:
        other.write(b"other")
        other.close()
        folder.write(b"first")
        shutil.rmtree("state")
        folder.write(b"second")
        assert (slots.read_latest("state", pytest.fail).payload, liveness.is_locked("state")) == (b"second", True)
        os.rename("state", "hidden")
        os.rename("other", "state")
        with pytest.raises(BoardlifeError, match="has appeared"):
            folder.write(b"third")
    assert slots.read_latest("state", pytest.fail).payload == b"other"


def test_any_user_reads_the_status_unless_the_folder_was_closed_to_them(thermal):
    def as_another_user():
        user = os.geteuid()
        os.seteuid(user or 65534)
        try:
            return cli("status", "--state", folder)
        finally:
            os.seteuid(user)

    with tempfile.TemporaryDirectory() as top:
        os.chmod(top, 0o755)
        folder, umask = Path(top, "lib/state"), os.umask(0o077)
        try:
            run_live(thermal, folder)
        finally:
            os.umask(umask)
        assert [path.stat().st_mode & 0o777 for path in (folder.parent, folder, folder / "slot-a")] == [
            0o755,
            0o755,
            0o644,
        ]
        assert cli("status", "--state", folder).ok() == as_another_user()
        folder.chmod(0)
        result = as_another_user()
        folder.chmod(0o700)
    assert (result.status, result.out) == (3, f"UNKNOWN: {folder}: cannot read the state: permission denied\n")


@pytest.mark.parametrize("options", [STATE, ("--stale", "soon"), ("-w", "0.9", "-c", "0.5"), ("--state", "a|b\nc")])
def test_a_check_that_fails_gives_nagios_one_line(options):
    result = cli("status", *options)
    assert (result.status, result.out[:9], result.out.count("\n"), "|" in result.out) == (3, "UNKNOWN: ", 1, False)


def test_status_finds_the_installed_service_and_expects_it_to_run(thermal, monkeypatch):
    monkeypatch.setattr(storage, "POINTER", "pointer")
    assert storage.installed_folder() == "/var/lib/boardlife"
    write("pointer", "state\n")
    run_live(thermal)
    result = cli("status")
    assert (result.status, "its service is not running" in result.out) == (3, True)
    with closing(slots.Folder("state", pytest.fail)):
        cli("status").ok()


def test_a_save_dated_in_the_future_is_no_sign_of_life(thermal, monkeypatch):
    run_live(thermal)
    monkeypatch.setattr(liveness, "_boot", lambda: "a later boot")
    cli("status", *STATE).ok()
    monkeypatch.setattr(time, "time", lambda: 30.0)
    result = cli("status", *STATE)
    assert (result.status, "ahead of this clock" in result.out) == (3, True)
    monkeypatch.setattr(status, "disk_fault", lambda _: "read-only")
    with closing(slots.Folder("state", pytest.fail)):  # a monitor that has run since the boot, and cannot save
        monkeypatch.setattr(time, "monotonic", lambda: 30.0)
        cli("status", *STATE).ok()
        monkeypatch.setattr(time, "monotonic", lambda: 7200.0)
        assert cli("status", *STATE).out.startswith("UNKNOWN: Make state writable. The monitor runs, but its disk is")


@pytest.mark.parametrize(
    ("folder", "is_lost"),
    [("/a/state", True), ("/a/b c/state", False), ("/ab", False), ("/live/state", True), ("/kept/state", False)],
)
def test_a_folder_in_memory_is_known_by_its_mount(folder, is_lost):
    table = write(
        "mounts",
        "rootfs / rootfs rw\n/dev/root / ext4 rw\ntmpfs /a tmpfs rw\n/dev/sda1 /a/b\\040c ext4 rw\n"
        "overlay /live overlay rw,upperdir=/a/upper,workdir=/a/w\noverlay /kept overlay rw,upperdir=/data/upper\n",
    )
    assert bool(storage.volatility(folder, table)) == is_lost


def test_a_live_run_warns_of_a_folder_in_memory(thermal):
    need(storage.volatility("/dev/shm"), "a tmpfs at /dev/shm")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        assert run_live(thermal, folder).err.count("a reboot loses") == 1
