import os

from support import write

from firmware_bridge.sources.serial.listing import list_ports


def test_on_chip_and_usb_ports_are_listed_and_placeholders_are_not():
    ports = {
        "ttymxc1": ("soc/21e8000.serial", "imx-uart", "62"),
        "ttymxc3": ("soc/21f0000.serial/21f0000.serial:0/21f0000.serial:0.0", "port", "62"),  # since Linux 6.5
        "ttyS0": ("serial8250", "serial8250", "0"),
        "ttyUSB0": ("usb1/1-1/1-1:1.0/ttyUSB0", "ftdi_sio", ""),
    }
    for name, (device, driver, kind) in ports.items():
        write(f"root/sys/class/tty/{name}/type", kind)
        os.makedirs(f"root/sys/devices/{device}")
        os.symlink(f"../../../devices/{device}", f"root/sys/class/tty/{name}/device")
        os.symlink(f"drivers/{driver}", f"root/sys/devices/{device}/driver")
    os.symlink("drivers/imx-uart", "root/sys/devices/soc/21f0000.serial/driver")
    write("root/sys/devices/usb1/1-1/product", "FT232R USB UART\n")
    write("root/sys/class/tty/console/active", "ttymxc1\n")
    write("root/sys/class/tty/tty1/dev", "4:1\n")
    os.makedirs("root/dev/serial/by-id")
    os.symlink("../../ttyUSB0", "root/dev/serial/by-id/usb-FTDI")
    assert list_ports("root") == [
        ("/dev/serial/by-id/usb-FTDI", "FT232R USB UART"),
        ("/dev/ttymxc1", "imx-uart (the console)"),
        ("/dev/ttymxc3", "imx-uart"),
    ]
