"""QEMU's i.MX6Q, booted from the image that `build-image` makes. As a program, it gives you the board's console."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
IMAGE = Path(os.environ.get("BOARDLIFE_BOARD", HERE.parents[1] / "build" / "board")).resolve()
PACKAGES = {
    "apt-get": "apt", "cpio": "cpio", "debugfs": "e2fsprogs", "depmod": "kmod", "fakeroot": "fakeroot",
    "fdtput": "device-tree-compiler", "qemu-system-arm": "qemu-system-arm",
}  # fmt: skip
KERNEL_OPTIONS = (
    "console=ttymxc1,115200 mem=496M maxcpus=1 loglevel=1 apparmor=0 audit=0 mitigations=off cryptomgr.notests "
    "random.trust_bootloader=on systemd.show_status=error"
)
# The board's clock counts instructions, 4 ns each, and jumps to the next timer whenever the CPU is idle. So a busy
# host cannot trip a timeout in the board, and the minutes that an alarm or a watchdog takes pass in seconds.
FAST_FORWARD = "-icount", "shift=2,sleep=off"
DEADLINE_S = 600  # of the host's time, for one command or one boot


def _tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")


def missing_packages():
    """The Debian packages that this machine still needs, to build and boot the board."""
    return [package for tool, package in PACKAGES.items() if not _tool(tool)]


def new_card(folder, files):
    """Build the image if need be, and return a copy of its SD card with these files in /root."""
    subprocess.run([HERE / "build-image", IMAGE], check=True)
    card = folder / "card.img"
    subprocess.run(["cp", "--sparse=always", IMAGE / "card.img", card], check=True)
    script = "cd /root\n" + "".join(f'write "{file}" "{file.name}"\n' for file in files)
    subprocess.run([_tool("debugfs"), "-w", "-f", "-", card], input=script.encode(), capture_output=True, check=True)
    return card


def _qemu(card, shell, console, rig):
    """The command, given QEMU's names for what is wired to ttymxc0, ttymxc1 and ttymxc3."""
    return [
        "qemu-system-arm", "-M", "sabrelite", "-smp", "1", "-m", "512M", "-nic", "none", "-display", "none",
        "-kernel", IMAGE / "kernel", "-dtb", IMAGE / "board.dtb", "-initrd", IMAGE / "initrd",
        "-append", KERNEL_OPTIONS,
        "-drive", f"file={card},format=raw,if=none,id=sd,cache=unsafe", "-device", "sd-card,drive=sd",
        "-serial", shell, "-serial", console, "-serial", "null", "-serial", rig,
    ]  # fmt: skip


class Board:
    """A board under a test's control. `rig` is the far end of its /dev/ttymxc3, and `console` a file of its console."""

    def __init__(self, card):
        self._card, self.console = card, card.with_name("console.log")

    def power_on(self):
        (self._shell, shell), (self.rig, rig) = socket.socketpair(), socket.socketpair()
        self._shell.settimeout(DEADLINE_S)
        self._received = b""
        wiring = [
            "-chardev", f"socket,id=shell,fd={shell.fileno()}", "-chardev", f"socket,id=rig,fd={rig.fileno()}",
            "-chardev", f"file,id=console,path={self.console},append=on", "-monitor", "none",
        ]  # fmt: skip
        qemu = _qemu(self._card, "chardev:shell", "chardev:console", "chardev:rig")
        with shell, rig:  # setpriv ends QEMU if the tests are killed
            self._qemu = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *qemu, *wiring, *FAST_FORWARD],
                stdin=subprocess.DEVNULL,
                pass_fds=(shell.fileno(), rig.fileno()),
            )
        self._reply("the boot")

    def cut_power(self):
        self._qemu.kill()
        self._qemu.wait()
        self._shell.close()
        self.rig.close()

    def reboot(self):
        """Shut down cleanly, and wait for the next boot."""
        self._shell.sendall(b"systemctl reboot; sleep infinity\n")
        self._reply("the reboot")

    def _reply(self, what):
        while b"\n" not in self._received.partition(b"\x04")[2]:
            try:
                data = self._shell.recv(4096)
            except socket.timeout:
                data = b""
            assert data, f"{what} did not end. The console shows:\n{self.console.read_text(errors='replace')[-3000:]}"
            self._received += data
        output, _, rest = self._received.partition(b"\x04")
        status, _, self._received = rest.partition(b"\n")
        return int(status), output.decode(errors="replace").strip()

    def call(self, command):
        """Run one line of shell as root. Returns its exit status, and its stdout and stderr together."""
        started = time.monotonic()
        self._shell.sendall(command.encode() + b"\n")
        status, output = self._reply(f"`{command}`")
        print(f"# {command}  [exit {status}, {time.monotonic() - started:.1f} s]\n{output}".strip(), flush=True)
        return status, output

    def run(self, command):
        """The output of a command that must succeed. A failure shows the end of the journal."""
        status, output = self.call(command)
        assert status == 0, f"`{command}` gave {status}:\n{output}\n\n{self.call('journalctl -o cat -n 20')[1]}"
        return output

    def wait_for(self, condition, within_s, every_s=5):
        """Repeat a shell command until it succeeds, for at most this much of the board's time. Returns its output."""
        now = "$(cut -d. -f1 /proc/uptime)"
        return self.run(
            f"end=$(({now} + {within_s})); until {condition}; do [ {now} -lt $end ] || exit 1; sleep {every_s}; done"
        )


def main():
    """Boot the board in real time, with the files named on the command line in /root."""
    if missing := missing_packages():
        sys.exit(f"The board needs these Debian packages: {' '.join(missing)}")
    with tempfile.TemporaryDirectory() as folder:
        card = new_card(Path(folder), [Path(name).resolve() for name in sys.argv[1:]])
        print("Booting, which takes about half a minute. Ctrl-A and then X switches the board off.", flush=True)
        sys.exit(subprocess.run(_qemu(card, "null", "mon:stdio", "pty")).returncode)


if __name__ == "__main__":
    main()
