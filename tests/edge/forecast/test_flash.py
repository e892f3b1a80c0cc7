"""Flash monitors, on folder trees of each kind and on simulated devices whose true life is known."""

import random
import sys

import pytest

from tests.support import call, cli, run, sysfs_tree, write

DAY, GB = 86400, 10**9
ENGINES = pytest.mark.parametrize("engine", ["python", "native"])
EMMC, CARD, UBI = "sys/block/mmcblk0/", "sys/block/mmcblk1/", "sys/class/ubi/ubi0/"
LIFE, PRE_EOL, BOOT = EMMC + "device/life_time", EMMC + "device/pre_eol_info", "proc/sys/kernel/random/boot_id"


def stat(size):
    return f"9 9 9 9 9 9 {size // 512} 9 0 9 9"


def tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def train(path, *options):
    cli("train", "flash", *options, "-o", path).ok()
    return path


@pytest.fixture(scope="module")
def rated(tmp_path_factory):
    return train(tmp_path_factory.mktemp("rated") / "flash.blm", "--endurance", "1TB")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return train(tmp_path_factory.mktemp("plain") / "flash.blm")


def look(bundle, root, *options):
    return cli("run", bundle, "--sysfs", root, "--samples", 1, "--json", "--state", root / "state", *options).ok()


@ENGINES
@pytest.mark.parametrize(
    ("files", "index", "grade"),
    [
        ({LIFE: "0x01 0x01", PRE_EOL: "0x01"}, 0.0, 0),
        ({LIFE: "0x02 0x04", PRE_EOL: "0x01"}, 0.3, 0),
        ({LIFE: "04 00", PRE_EOL: "00"}, 0.3, 0),
        ({LIFE: "0x0A 0x01"}, 0.9, 1),
        ({LIFE: "01 0b"}, 1.0, 2),
        ({LIFE: "0x01 0x01", PRE_EOL: "0x02"}, 0.0, 1),
        ({LIFE: "0x00 0x00", PRE_EOL: "03"}, None, 2),
        ({LIFE: "0x00 0x00", PRE_EOL: "0x00"}, None, 3),
        ({LIFE: "0x02 0x02", CARD + "device/life_time": "0x06 0x01"}, 0.5, 0),
        ({LIFE: "0x02 0x02", EMMC + "stat": stat(900 * GB), CARD + "stat": stat(256 * GB)}, 0.256, 0),
        (
            {f"sys/block/mmcblk1{part}/stat": stat(GB * (64 + len(part))) for part in ("", "p1", "boot0", "rpmb")},
            0.064,
            0,
        ),
        ({"sys/block/sda/stat": stat(128 * GB), "sys/block/loop0/stat": stat(900 * GB)}, 0.128, 0),
        ({UBI + "max_ec": 25000, UBI + "bad_peb_count": 2, UBI + "reserved_for_bad": 18}, 0.25, 0),
        ({UBI + "max_ec": 10, UBI + "bad_peb_count": 17, UBI + "reserved_for_bad": 3}, 0.0001, 1),
        ({UBI + "max_ec": 85000, UBI + "bad_peb_count": 0, UBI + "reserved_for_bad": 0, LIFE: "02 02"}, 0.85, 1),
    ],
)
def test_the_first_sample_gives_the_index_and_the_grade(rated, tmp_path, engine, files, index, grade):
    monitor = look(rated, tree(tmp_path, files), "--engine", engine).monitor
    assert monitor["hi"] == index
    assert monitor["rul"] == (0 if index == 1 else None)
    assert cli("status", "--state", tmp_path / "state").status == grade


def test_a_recorded_log_gives_what_the_board_gave(tmp_path):
    bundle = train(tmp_path / "flash.blm", "--erase-cycles", "200000")
    root = tree(tmp_path, {LIFE: "0x04 0x01", EMMC + "stat": stat(GB), UBI + "max_ec": 50000, BOOT: "a"})
    text = cli("read", "--sysfs", root, "--samples", 2, "--period", "1ms").ok().out
    assert text.splitlines()[1].startswith("0,50,30,50000,1000000000,")
    monitor = run(bundle, write(tmp_path / "log.csv", text)).monitor
    assert (monitor["hi"], monitor["device"], monitor["emmc_written"]) == (0.3, "eMMC", GB)


def test_bytes_count_once_across_restarts_and_boots(rated, tmp_path):
    totals = []
    for boot, size in (("a", 2), ("a", 2), ("a", 3), ("b", 1), ("c", 5), ("c", 6)):
        tree(tmp_path, {CARD + "stat": stat(size * GB), BOOT: boot})
        totals.append(look(rated, tmp_path).monitor["card_written"] / GB)
    assert totals == [2, 2, 3, 4, 9, 10]
    larger = train(tmp_path / "flash.blm", "--endurance", "2 TBW")
    assert look(larger, tmp_path).monitor["hi"] == 0.005


def test_a_board_that_reports_nothing_is_told_so_and_graded_by_its_other_monitors(plain, tmp_path):
    sysfs_tree(tmp_path)
    tree(tmp_path, {CARD + "stat": stat(GB)})
    wear, state = tmp_path / "wear.blm", tmp_path / "state"
    cli("train", "wear", "-o", wear).ok()
    options = "--sysfs", tmp_path, "--samples", 20, "--period", "1ms", "--json", "--state", state
    result = cli("run", plain, wear, *options).ok()
    assert [event["message"] for event in result.events("warning", "alarm")] == [
        "this board's flash does not report its wear: train with --endurance to count its writes"
    ]
    assert (result.monitor["hi"], result.monitor["alarms"], result.summary["gaps"]) == (None, [], 0)
    assert cli("status", "--state", state).status == 0


def simulate(path, days, boot_days, emmc=True, worn=0.0, seed=0):
    """A device that takes 1 GB a day on average and lasts 1 TB. Returns the log, and the age at its end of life."""
    noise, total, at_boot, boot, due = random.Random(seed), 0.0, 0.0, 0, boot_days * DAY
    rows = ["time,flash_wear,emmc_written,flash_boot" if emmc else "time,card_written,flash_boot"]
    for time in range(0, days * DAY, DAY // 24):
        if time >= due:
            at_boot, boot, due = total, boot + 1, time + noise.uniform(0.5, 1.5) * boot_days * DAY
        wear = f"{min(int(10 * (worn + at_boot / 1e12)), 10) * 10}," * emmc
        rows.append(f"{time},{wear}{total - at_boot:.0f},{boot}")
        total += GB / 24 * noise.uniform(0.5, 1.5)
    return write(path, "\n".join(rows) + "\n"), (1 - worn) * 1000 * DAY


@ENGINES
@pytest.mark.parametrize(("emmc", "worn", "boot_days"), [(False, 0, 1), (True, 0, 7), (True, 0.39, 3)])
def test_the_forecast_is_within_a_tenth_from_the_second_step(rated, plain, tmp_path, engine, emmc, worn, boot_days):
    log, end = simulate(tmp_path / "log.csv", 1020, boot_days, emmc, worn)
    result = run(plain if emmc else rated, log, "--engine", engine)
    forecasts = [event for event in result.events("forecast") if event["rul"] is not None]
    assert not emmc or worn + 0.1 < forecasts[0]["hi"] < worn + 0.22
    assert len(forecasts) >= 5
    for event in forecasts[not emmc :]:
        assert event["rul"] == pytest.approx(end - event["time"], rel=0.1)
        assert event["rul_low"] < end - event["time"] < event["rul_high"]
        assert event["method"] == ("steps" if emmc else "endurance")
    (ended,) = result.events("end_of_life")
    assert ended["time"] == pytest.approx(end, abs=20 * DAY)


def test_a_run_that_is_cut_and_resumed_gives_the_uncut_status(plain, tmp_path):
    log, _ = simulate(tmp_path / "log.csv", 350, 7)
    run(plain, log, "--state", tmp_path / "state", "--samples", 5400)
    resumed = run(plain, log, "--state", tmp_path / "state").monitor
    assert resumed == run(plain, log).monitor
    assert resumed["hi"] == pytest.approx(0.35, abs=0.01)


def test_erases_are_forecast_by_their_rate_and_not_by_their_count(plain, tmp_path):
    rows = "".join(f"{day * DAY},{30000 + 100 * day}\n" for day in range(101))
    monitor = run(plain, write(tmp_path / "log.csv", "time,ubi_erases\n" + rows)).monitor
    assert (monitor["hi"], monitor["rul"], monitor["method"]) == (0.4, 600 * DAY, "erases")


@pytest.mark.parametrize("size", ["10", "0TB", "-1TB", "ten", "1,5TB", "1e99TB"])
def test_an_endurance_that_is_no_size_is_refused(tmp_path, size):
    assert cli("train", "flash", f"--endurance={size}", "-o", tmp_path / "x.blm").status == 2


def test_another_monitor_imports_nothing_of_flash(tmp_path):
    sysfs_tree(tmp_path)
    cli("train", "wear", "-o", tmp_path / "wear.blm").ok()
    command = "-m", "edge", "run", tmp_path / "wear.blm", "--sysfs", tmp_path, "--samples", 1
    imports = call(sys.executable, "-X", "importtime", *command).ok().err
    assert "sysfs.channels" in imports and ".flash" not in imports
