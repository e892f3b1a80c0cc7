import errno
import os
import shutil

import pytest
from support import cli, sysfs_tree, write

from firmware_bridge.source import Pick
from firmware_bridge.sysfs import Sysfs

ZONE = "root/sys/class/thermal/thermal_zone1"


def read(*options):
    return cli("read", "--sysfs", "root", "--period", "1ms", "--samples", 2, *options)


def stream(name):
    warnings = []
    source = Sysfs("root", 0.001, warnings.append)
    samples = source.samples([Pick([column.name for column in source.columns].index(name))])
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
