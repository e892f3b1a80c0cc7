import errno
import os
import shutil

import pytest
from support import cli, run, sysfs_tree, write

from firmware_bridge.sources import live
from firmware_bridge.sources.source import ScaledColumn
from firmware_bridge.sources.sysfs import activity, cooling
from firmware_bridge.sources.sysfs.channels import trip_points
from firmware_bridge.sources.sysfs.files import read_bytes, read_text
from firmware_bridge.sources.sysfs.source import Sysfs

ZONE = "root/sys/class/thermal/thermal_zone1"


def read(*options):
    return cli("read", "--sysfs", "root", "--period", "1ms", "--samples", 2, *options)


def stream(name):
    warnings = []
    source = Sysfs("root", 0.001, warnings.append)
    samples = source.samples([ScaledColumn([column.name for column in source.columns].index(name))])
    return (values[0] for _, values in samples), warnings


def test_every_kind_of_sensor_by_name_and_in_its_unit():
    hwmon, iio = "sys/class/hwmon/hwmon3/", "sys/bus/iio/devices/iio:device2/"
    files = {
        hwmon + "name": "ina226", hwmon + "in1_input": "1250", hwmon + "in1_label": "vdd arm",
        hwmon + "curr1_input": "400", hwmon + "power1_input": "500000", hwmon + "temp1_input": "-5500",
        iio + "name": "adc", iio + "in_voltage0_raw": "1000", iio + "in_voltage_scale": "0.5",
        iio + "in_voltage1_raw": "1000", iio + "in_voltage1_scale": "2", iio + "in_voltage1_offset": "-100",
        iio + "in_temp_input": "30500", iio + "in_power_input": "250",
        "sys/class/devfreq/gpu/cur_freq": "528000000",
    }  # fmt: skip
    sysfs_tree("root", files)
    result = read().ok()
    names = result.out.splitlines()[0].split(",")
    assert names[:5] == ["time", "temp", "cpu_load", "cpu_freq", "memory"]
    assert dict(zip(names, result.rows[0])) == {
        "time": 0, "temp": 46.5, "cpu_load": 30, "cpu_freq": 792, "memory": 25, "battery": 25, "imx_thermal_zone": 46.5,
        "ina226_vdd_arm": 1.25, "ina226_curr1": 0.4, "ina226_power1": 0.5, "ina226_temp1": -5.5,
        "adc_voltage0": 0.5, "adc_voltage1": 1.8, "adc_temp": 30.5, "adc_power": 0.25, "gpu_freq": 528,
    }  # fmt: skip


def test_twins_keep_their_names_when_their_numbers_swap():
    for order in ((0, 1), (1, 0)):
        shutil.rmtree("root", ignore_errors=True)
        for number, address in zip(order, ("1-0048", "1-0049")):
            folder = f"sys/class/hwmon/hwmon{number}"
            root = sysfs_tree(
                "root", {f"{folder}/name": "lm75", f"{folder}/temp1_input": address[-2:] + "000", f"{address}/x": ""}
            )
            (root / folder / "device").symlink_to((root / address).resolve())
        assert read("--value", "lm75_1-0049_temp1").ok().rows[0][1] == 49


def test_load_is_the_busy_share_since_the_last_sample():
    sysfs_tree("root")
    loads, _ = stream("cpu_load")
    next(loads)
    write("root/proc/stat", "cpu  80 0 20 80 10 0 10 0 50 0\n")
    assert next(loads) == 80


@pytest.mark.parametrize(
    ("lines", "percent"),
    [
        ("MemTotal: 1000 kB|MemFree: 100 kB|Buffers: 50 kB|Cached: 250 kB|SwapCached: 7 kB", 60),
        ("MemTotal: 1000 kB|MemFree: 100 kB|MemAvailable: 500 kB|" + "Other: 1 kB|" * 400, 50),
        ("MemTotal: 1000 kB|MemFree: 100 kB", None),
    ],
    ids=["before Linux 3.14", "long", "cut short"],
)
def test_memory_in_use(lines, percent):
    assert channels({"proc/meminfo": lines.replace("|", "\n")})["memory"] == percent


@pytest.mark.parametrize("number", [errno.EAGAIN, errno.ENODATA, errno.EIO])
def test_a_sensor_that_is_not_ready_gives_gaps_and_one_line(monkeypatch, number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    sysfs_tree("root")
    temps, warnings = stream("temp")
    assert next(temps) == 46.5
    with monkeypatch.context() as patch:
        patch.setattr(os, "read", fail)
        assert [next(temps), next(temps)] == [None, None]
    assert next(temps) == 46.5
    assert len(warnings) == 1
    assert "thermal_zone1/temp" in warnings[0]


def test_a_reloaded_driver_is_found_again_and_no_other_stands_in():
    sysfs_tree("root")
    temps, _ = stream("temp")
    next(temps)
    os.rename(ZONE, ZONE + "7")
    assert [next(temps), next(temps)] == [None, 46.5]
    temps, _ = stream("temp")
    next(temps)
    shutil.rmtree(ZONE + "7")
    assert [next(temps), next(temps)] == [None, None]


def test_unreadable_and_missing_sensors_are_named(thermal):
    sysfs_tree("root")
    read("--value", "volts").refused("volts", "temp, cpu_load")
    os.remove(f"{ZONE}/temp")
    cli("run", thermal, "--sysfs", "root").refused("thermal_zone1/temp", "sensor temp", "no such file")
    cli("read", "--sysfs", "nowhere").refused("nowhere", "no sensors")


def test_live_runs_add_up_and_time_between_them_does_not_count(thermal):
    sysfs_tree("root")
    options = "--sysfs", "root", "--period", "10ms", "--state", "state", "--json"
    first = cli("run", thermal, *options, "--samples", 5).ok()
    second = cli("run", thermal, *options, "--samples", 1, "--map", "temp=battery").ok()
    assert first.monitor["time"] > 0
    assert (second.summary["samples"], second.monitor["time"]) == (6, first.monitor["time"])


def channels(files=()):
    sysfs_tree("root", files)
    result = read().ok()
    return dict(zip(result.out.splitlines()[0].split(","), result.rows[0]))


def cooler(number, kind, state, highest):
    folder = f"sys/class/thermal/cooling_device{number}/"
    return {folder + "type": kind, folder + "cur_state": str(state), folder + "max_state": str(highest)}


def trips(*points):
    stems = (f"sys/class/thermal/thermal_zone1/trip_point_{number}_" for number in range(len(points)))
    return {stem + name: str(text) for stem, point in zip(stems, points) for name, text in zip(("type", "temp"), point)}


AMD = "sys/class/drm/card0/device/"


@pytest.mark.parametrize(
    ("files", "percent"),
    [
        ({"sys/class/devfreq/fb000000.gpu/load": "37@800000000Hz", "sys/class/devfreq/dmc/load": "9@528000000Hz"}, 37),
        ({"sys/devices/gpu.0/load": "375"}, 37.5),
        ({"sys/devices/platform/bus@0/17000000.gpu/load": "999"}, 99.9),
        ({AMD + "gpu_busy_percent": "20", "sys/class/drm/card1/device/gpu_busy_percent": "60"}, 40),
        ({AMD + "gpu_busy_percent": "", AMD + "power/runtime_status": "suspended"}, 0),
    ],
    ids=["Rockchip", "Jetson Nano", "Jetson Orin", "two AMD cards", "a sleeping card"],
)
def test_gpu_load_in_each_vendors_form(files, percent):
    assert channels(files)["gpu_load"] == percent


def test_fans_and_cooling_devices_are_shares_and_only_a_lowered_clock_is_throttling():
    hwmon = "sys/class/hwmon/hwmon0/"
    files = {hwmon + "name": "pwmfan", hwmon + "pwm1": "51", hwmon + "pwm1_enable": "1"} | cooler(0, "pwm-fan", 3, 4)
    found = channels(files | cooler(1, "intel_powerclamp", -1, 50) | cooler(2, "stateless", 0, 0))
    assert list(found.items())[-3:] == [("pwmfan_pwm1", 20), ("cooling_intel_powerclamp", 0), ("cooling_pwm-fan", 75)]
    assert channels(cooler(3, "cpufreq-cpu0", 0, 2))["throttled"] == 0
    for kind in ("thermal-cpufreq-1", "devfreq-fb000000.gpu", "Processor", "gpu-balanced"):
        assert channels(cooler(4, kind, 1, 2))["throttled"] == 1
    assert channels(cooler(4, "Processor", "", 2))["throttled"] is None
    assert channels(cooler(3, "cpufreq-cpu0", 2, 2))["throttled"] == 1


@pytest.mark.parametrize(
    ("flags", "hot"), [("0", 0), ("e0000", 0), ("50005", 0), ("20002", 1), ("60004", 1), ("80008", 1), ("70007", 1)]
)
def test_a_pi_is_throttled_by_present_heat_and_not_by_its_supply(flags, hot):
    assert channels({cooling.PI_THROTTLED: flags})["throttled"] == hot


def test_the_pis_deprecated_file_is_read_only_where_that_is_wanted_and_safe(monkeypatch):
    opened = []
    monkeypatch.setattr(cooling, "read_bytes", lambda path: opened.append(path) or b"0")
    sysfs_tree("root", {cooling.PI_THROTTLED: "0"})
    read("--value", "temp", "--value", "trip_throttle").ok()
    assert "throttled" not in channels({"proc/sys/kernel/panic_on_warn": "1"})
    assert opened == []


PI = {"sys/firmware/devicetree/base/model": "Raspberry Pi 4 Model B Rev 1.4\0"}
ALERT = {f"{ZONE[5:]}/cdev0_trip_point": "0", f"{ZONE[5:]}/cdev0/type": "hot-surface-alert"}


@pytest.mark.parametrize(
    ("files", "throttle", "critical"),
    [
        (trips(("active", 50000), ("passive", 95000), ("passive", 85000), ("critical", 100000)), 85, 100),
        (trips(("critical", 110000)), None, 110),
        (trips(("critical", 110000)) | PI, 80, 110),
        (trips(("passive", 70000)) | PI, 70, None),
        (trips(("passive", 70000), ("passive", 99000)) | ALERT, 99, None),
        (trips(("passive", 0), ("passive", -274000), ("passive", 2**31 - 1), ("critical", "")), None, None),
    ],
    ids=["several", "critical alone", "Pi", "Pi with a lower one", "Jetson's alert", "switched off"],
)
def test_trip_points_reach_the_log_where_the_board_has_them(files, throttle, critical):
    found = channels(files)
    assert [found.get(name, "absent") for name in ("temp", "trip_throttle", "trip_critical")] == [
        46.5,
        throttle or "absent",
        critical or "absent",
    ]
    assert trip_points("root") == (throttle, None, critical)


def test_a_faulty_hwmon_sensor_is_a_gap_and_its_trip_never_stands_in():
    for name, text in {"name": "lm90", "temp1_input": "127000", "temp1_fault": "1", "temp1_crit": "95000"}.items():
        write(f"root/sys/class/hwmon/hwmon0/{name}", text)
    result = read().ok()
    assert (result.out.splitlines()[0], result.rows[0]) == ("time,temp,lm90_temp1,trip_critical", [0, None, None, 95])
    assert "reports a fault" in result.err
    write("root/sys/class/hwmon/hwmon0/temp1_fault", "0")
    assert read().ok().rows[0][1] == 127


def test_an_offline_policy_is_left_out_of_the_mean(monkeypatch):
    def busy(path):
        if "policy4" in path:
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        return read_bytes(path)

    policies = {f"sys/devices/system/cpu/cpufreq/policy{n}/scaling_cur_freq": f"{n}00000" for n in (4, 6)}
    monkeypatch.setattr(activity, "read_bytes", busy)
    assert channels(policies)["cpu_freq"] == (792 + 600) / 2


class SleepyBoard:
    """In place of `time`: a board that is suspended for an hour, once, after 3,000 s."""

    CLOCK_BOOTTIME = 7

    def __init__(self):
        self.awake = 0.0

    def monotonic(self):
        return self.awake

    def clock_gettime(self, _):
        return self.awake + 40 + 3600 * (self.awake > 3000)

    def time(self):
        return 1.8e9

    def sleep(self, seconds):
        self.awake += seconds


def test_a_suspend_is_a_hole_in_the_log(monkeypatch):
    monkeypatch.setattr(live, "time", SleepyBoard())
    rows = cli("read", "--sysfs", sysfs_tree("root"), "--period", 1000, "--samples", 6).ok().rows
    assert [row[0] for row in rows] == [0, 1000, 2000, 3000, 7600, 8100]


def test_after_a_suspend_it_warms_up_as_after_a_boot_and_the_recording_agrees(thermal, monkeypatch):
    options = "--sysfs", sysfs_tree("root"), "--period", 500, "--json"
    monkeypatch.setattr(live, "time", SleepyBoard())
    woken = cli("run", thermal, *options, "--samples", 8, "--record", "r.csv", "--trace", "woken.csv").ok()
    assert woken.monitor["time"] == 3000  # though the suspend is too short, at this pace, to be taken for a hole
    assert run(thermal, "r.csv").events() == woken.events()
    for samples in (7, 1):
        monkeypatch.setattr(live, "time", SleepyBoard())
        cli("run", thermal, *options, "--samples", samples, "--state", "state", "--trace", "booted.csv").ok()
    assert read_text("woken.csv") == read_text("booted.csv")
