"""A simulated climate chamber: pymodbus's RTU server, behind a pair of pseudo-terminals."""

import asyncio
import contextlib
import os
import select
import threading
import tty

from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice


def _device(address, temperature):
    holding = [
        SimData(100, values=temperature, datatype=DataType.INT16),
        SimData(200, values=-70000, datatype=DataType.INT32),
        SimData(202, values=4_000_000_000, datatype=DataType.UINT32),
        SimData(204, values=1234.5678, datatype=DataType.FLOAT64),
        SimData(208, values=[0x8000, 0x7FC0, 0], datatype=DataType.REGISTERS),  # an open sensor, and a NaN
    ]
    inputs = [
        SimData(0, values=45.2, datatype=DataType.FLOAT32),
        SimData(2, values=[0xCCCD, 0x4234, 0x3442, 0xCDCC, 0xCDCC, 0x3442], datatype=DataType.REGISTERS),  # reordered
    ]
    coils, contacts = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
    return SimDevice(address, simdata=(coils, contacts, holding, inputs))


@contextlib.contextmanager
def chamber(path, tamper=lambda reply: reply):
    """Devices 1 and 2 answer at `path`. Each reply passes through `tamper`."""
    (near, client), (far, server) = os.openpty(), os.openpty()
    tty.setraw(client)
    os.symlink(os.ttyname(client), path)
    ready, done = threading.Event(), threading.Event()

    async def serve():
        modbus = ModbusSerialServer([_device(1, -405), _device(2, 850)], port=os.ttyname(server))
        await modbus.serve_forever(background=True)
        ready.set()
        while not done.is_set():
            await asyncio.sleep(0.02)
        await modbus.shutdown()

    def cable():
        while not done.is_set():
            for end in select.select([near, far], [], [], 0.02)[0]:
                data = os.read(end, 256)
                os.write(*((far, data) if end == near else (near, tamper(data))))

    threads = [threading.Thread(target=work, daemon=True) for work in (lambda: asyncio.run(serve()), cable)]
    for thread in threads:
        thread.start()
    try:
        assert ready.wait(10)
        yield
    finally:
        done.set()
        for thread in threads:
            thread.join(10)
        os.unlink(path)
        for descriptor in (near, client, far, server):
            os.close(descriptor)
