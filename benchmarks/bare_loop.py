"""The peer of a live sample: once a second, read and parse an i.MX6's files, and do nothing with the numbers.

python3 bare_loop.py ROOT open|os.open
"""

import os
import sys
import time


def by_open(path):
    with open(path) as file:
        return file.read()


def by_os_open(path):
    fd = os.open(path, os.O_RDONLY)
    data = os.read(fd, 4096)
    os.close(fd)
    return data


def main(root, read):
    zone, emmc = f"{root}/sys/class/thermal/thermal_zone0", f"{root}/sys/block/mmcblk3"
    numbers = [
        *(f"{zone}/{name}" for name in ("temp", "trip_point_0_temp", "trip_point_1_temp")),
        f"{root}/sys/class/thermal/cooling_device0/cur_state",
        f"{root}/sys/devices/system/cpu/cpufreq/policy0/scaling_cur_freq",
    ]
    while True:
        time.sleep(1)
        _ = (
            time.time(),
            [int(read(path)) for path in numbers],
            [int(word) for word in read(f"{root}/proc/stat").split(None, 9)[1:9]],
            [int(word) for word in read(f"{root}/proc/meminfo").split(None, 9)[1:9:3]],
            [int(word, 16) for word in read(f"{emmc}/device/life_time").split()],
            int(read(f"{emmc}/device/pre_eol_info"), 16),
            int(read(f"{emmc}/stat").split()[6]),
            read(f"{root}/proc/sys/kernel/random/boot_id").strip(),
        )


if __name__ == "__main__":
    main(sys.argv[1], {"open": by_open, "os.open": by_os_open}[sys.argv[2]])
