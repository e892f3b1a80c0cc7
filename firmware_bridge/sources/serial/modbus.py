"""Modbus RTU registers as a live source. This is the one module that imports minimalmodbus."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.live import LiveClock, Suspendable
from firmware_bridge.sources.serial.port import Port, PortError
from firmware_bridge.sources.serial.registers import FUNCTION_CODES, Register
from firmware_bridge.sources.source import Sample, ScaledColumn, Values, Warn, should_warn

try:
    import minimalmodbus
except ModuleNotFoundError:
    raise BoardlifeError(
        "--modbus needs minimalmodbus: pip install minimalmodbus, or make the packed file with `pack --modbus`"
    ) from None

REPLY_S = 1.0
_MAX_SILENT_READS = 2  # in a row, before a device's other registers are passed over until the next sample


def _explain(error: Exception) -> str:
    if isinstance(error, minimalmodbus.NoResponseError):
        return "no reply: check the wiring, the device's address, --baud, --parity and --timeout"
    if isinstance(error, minimalmodbus.SlaveReportedException):
        cause = str(error).removeprefix("Slave reported ")
        hint = ": check the table and the address, which counts from 0" * cause.startswith("illegal")
        return f"exception reply ({cause}){hint}"
    cause = "bad CRC" if str(error).startswith("Checksum error") else "malformed reply"
    return f"{cause}: check the wiring and its termination, --baud and --parity"


class Modbus(Suspendable):
    """A `Source` that reads registers once a period. It writes none, and it reconnects for ever."""

    stamped = timed = live = True
    time_unit = "s"

    def __init__(self, port: Port, device: int, registers: Sequence[Register], period_s: float, warn: Warn) -> None:
        """`device` is the address for registers that name none. The port's timeout is that of a reply."""
        self.name, self._port, self._period_s, self._warn = port.name, port, period_s, warn
        self._registers = [register._replace(device=register.device or device) for register in registers]
        self.columns = [register.column for register in registers]
        self._faults: dict[int, str] = {}  # why each register's latest read failed
        self._outages = Counter[tuple[int, str]]()
        self._silent_reads = Counter[int]()  # by device, within this sample
        self._losses = 0

    def close(self) -> None:
        """Close the port."""
        self._port.close()

    def value_columns(self) -> list[int]:
        """Every register, since all hold numbers."""
        return list(range(len(self.columns)))

    def samples(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample]:
        """The time and the selected readings, for ever. A register that cannot be read is a gap."""
        wanted = list(dict.fromkeys(pick.column for pick in selected if not pick.is_absent))
        clock, previous = LiveClock(), math.inf
        for now in clock.ticks(self._period_s):
            read = self._read_all(wanted)
            self.woke, previous = clock.woke_between(previous, now), now
            values: Values = [None if (v := read.get(i)) is None else v * gain + offset for i, gain, offset in selected]
            yield now, values

    def _read_all(self, wanted: Sequence[int]) -> dict[int, float | None]:
        if not (self._port.is_open or self._reconnect()):
            return {}
        self._silent_reads.clear()
        try:
            return {index: self._read(index) for index in wanted}
        except PortError as error:
            self._losses += 1
            if should_warn(self._losses):
                self._warn(f"{error}: trying to reconnect" + f" ({self._losses} times so far)" * (self._losses > 1))
            return {}

    def _reconnect(self) -> bool:
        try:
            self._port.open()
        except BoardlifeError:
            return False
        if should_warn(self._losses):
            self._warn(f"{self.name}: reconnected")
        return True

    def _read(self, index: int) -> float | None:
        register = self._registers[index]
        if self._silent_reads[register.device] >= _MAX_SILENT_READS:
            return None
        try:
            instrument = minimalmodbus.Instrument(self._port.handle, register.device)
            words = instrument.read_registers(register.address, register.word_count, FUNCTION_CODES[register.table])
        except minimalmodbus.ModbusException as error:
            self._note_fault(index, error)
            if not isinstance(error, minimalmodbus.SlaveReportedException):
                # A reply does not say which register it is of. One that is still on its way must arrive before the
                # next request, which clears the input.
                time.sleep(self._port.settings.read_timeout_s)
            return None
        except Exception as error:  # pyserial's, and termios.error, which is no OSError
            raise self._port.lost(error) from None
        self._faults.pop(index, None)
        self._silent_reads[register.device] = 0
        return register.decode(words)

    def _note_fault(self, index: int, error: Exception) -> None:
        """Warn as a fault begins. A device that falls silent is one fault, however many registers it has."""
        register, cause = self._registers[index], _explain(error)
        silent = isinstance(error, minimalmodbus.NoResponseError)
        follows_silence = silent and self._silent_reads[register.device] > 0
        self._silent_reads[register.device] = self._silent_reads[register.device] + 1 if silent else 0
        if self._faults.get(index) != cause and not follows_silence:
            self._outages[index, cause] += 1
            if should_warn(count := self._outages[index, cause]):
                place = f"device {register.device}, {register.column.name} at {register.table}:{register.address}"
                self._warn(f"{self.name}: {place}: {cause}; counted as gaps" + f" ({count} times so far)" * (count > 1))
        self._faults[index] = cause
