"""A new firmware on a board that has a saved state, on an emulated Cortex-M4."""

import shutil
import struct
import time
import zlib
from pathlib import Path

import m4
import pytest
from support import SAMPLES, cli, need, write, write_csv

from edge.bundle.reader import load_bundle

CURVES, RELEASED = SAMPLES / "format1/curves/monitor.blm", (SAMPLES / "firmware1/curves-slot").read_bytes()
FOLDER, STORAGE_BYTES = Path("firmware"), 16384


@pytest.fixture(autouse=True, scope="module")
def tools():
    need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")


def build(bundle, *options):
    """Its main saves after the first sample, and so does not wait for a quarter of an hour."""
    cli("firmware", bundle, *options, "-o", FOLDER).ok()
    main = FOLDER / "main.c"
    if "firmware_save" not in (text := main.read_text()):
        main.write_text(text.replace("for (;;) {", "firmware_poll();\nfirmware_save();\nfor (;;) {"))
    m4.build(bundle, FOLDER, "--period", "100ms", *options)


def boot(storage):
    """An early row that `read` shows, by column; its warnings; and the storage afterwards."""
    Path("before").write_bytes(storage.ljust(STORAGE_BYTES, b"\xff"))
    (after := Path("after")).write_bytes(b"")
    with m4.running(FOLDER, "-device", "loader,file=before,addr=0x21000000,force-raw=on") as (port, qemu):
        shown = cli("read", "--serial", port, "--samples", 2).ok()
        qemu.stdin.write(f"stop\npmemsave 0x21000000 {STORAGE_BYTES} after\n".encode())
        qemu.stdin.flush()
        while after.stat().st_size < STORAGE_BYTES:
            time.sleep(0.02)
    return dict(zip(shown.out.split("\n")[0].split(","), shown.rows[-1])), shown.err, after.read_bytes()


def released_slots(age):
    """The first release's slot, and behind it a later one, by that release's rule, with this age in the unit."""
    bundle, sequence = load_bundle(str(CURVES)), struct.pack("<I", 485)
    body = RELEASED[8:48] + struct.pack("<q", round(age * bundle.spec.ticks_per_unit)) + RELEASED[56:]
    return RELEASED + sequence + struct.pack("<I", zlib.crc32(sequence + body, bundle.checksum)) + body


def test_the_first_releases_second_slot_is_found_where_it_was():
    build(CURVES)
    row, warnings, after = boot(released_slots(7))
    assert (row["time"], warnings) == (pytest.approx(7 * 3600, abs=30), "")

    # The first new save, number 486, goes to the second slot. A power cut in it leaves the first slot.
    start = after.index(b"BLS2", len(RELEASED))
    assert after[start + 4] % 2 == 0
    cut = released_slots(7)[:start] + after[start : start + 32]
    assert boot(cut)[0]["time"] == pytest.approx(boot(RELEASED)[0]["time"], abs=30)
    assert boot(after)[0]["time"] == pytest.approx(7 * 3600, abs=30)


def test_an_unknown_state_is_spared_until_its_bundle_is_named_or_it_is_given_up():
    table = write_csv("t.csv", {"time (s)": [0, 500, 1000], "v": [0, 0.5, 1]})
    cli("train", "curves", table, "--threshold", 1, "--method", "trend", "-o", "new.blm").ok()
    storage = released_slots(7)
    build("new.blm")
    row, warnings, after = boot(storage)
    assert row["time"] < 60
    assert "Nothing was kept" in warnings
    assert "SAVES NOTHING" in warnings
    assert after == Path("before").read_bytes()

    build("new.blm", "--discard-state")
    _, warnings, after = boot(storage)
    assert after.startswith(b"BLS2")
    assert "Nothing was kept" in warnings
    assert "SAVES NOTHING" not in warnings

    shutil.rmtree(FOLDER)  # and in its place a folder as the first release left it
    cli("firmware", CURVES, "-o", FOLDER).ok()
    write(FOLDER / "bundle.c", (FOLDER / "bundle.c").read_text().replace("bundle_layout", "absent"))
    build("new.blm")
    row, warnings, _ = boot(storage)
    assert row["time"] == pytest.approx(7 * 3600, abs=30)
    assert f"from bundle {load_bundle(str(CURVES)).checksum:08x}. Kept: age" in warnings


def test_damage_is_rescaled_to_a_new_life_and_spared_from_a_new_law():
    def wear(life):
        model = write("m.toml", f'[dielectric_breakdown]\nlife = "{life}"\n')
        cli("train", "wear", "--model", model, "--window", "1d", "-o", "wear.blm").ok()
        build("wear.blm")

    wear("1000 hours at 105 °C, 0.7 eV")
    main = FOLDER / "main.c"
    plain = main.read_text()
    hot = "int32_t hot = firmware_encode(&bundle_scalings[0], 105000);\n"
    hot += "for (int i = 0; i <= 200; i++) bl_feed(&firmware_monitor, i ? BUNDLE_TICKS * 36000 : 0, 0, &hot);\n"
    main.write_text(plain.replace("firmware_save();", hot + "firmware_save();"))
    build("wear.blm")
    old, _, storage = boot(b"")
    assert old["hi"] == pytest.approx(0.2, rel=0.01)

    main.write_text(plain)
    wear("2500 hours at 105 °C, 0.7 eV")
    new, warnings, storage = boot(storage)
    assert (new["time"], new["hi"]) == pytest.approx((old["time"], 0.08), rel=0.01)
    assert "Kept: age, any wear damage" in warnings

    wear("2500 hours at 105 °C, 1.1 eV")
    new, warnings, after = boot(storage)
    assert new["time"] == pytest.approx(old["time"], rel=0.01)
    assert "Not kept: wear from before" in warnings
    assert after == storage
