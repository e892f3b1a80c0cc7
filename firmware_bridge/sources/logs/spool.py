"""Reverses or sorts more rows than memory should hold, through temporary files. A short table needs none."""

from __future__ import annotations

import heapq
import marshal
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from operator import itemgetter

from firmware_bridge.errors import file_error
from firmware_bridge.sources.logs.layout import Rows, TimedRows
from firmware_bridge.typed import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from typing import IO

_CELLS_HELD, _CELLS_A_READ = 4000, 100
_FILES_MERGED = 32
_SIZE_BYTES = 4


def _blocks(rows: Iterable[Any], cells: int) -> Iterator[tuple[list[Any], bool]]:
    """Lists of rows with about this many cells, and whether each is the last."""
    block, held = list[Any](), 0
    for row in rows:
        if held >= cells:
            yield block, False
            block, held = [], 0
        block.append(row)
        held += len(row[-1])
    yield block, True


def _new_file(stack: ExitStack) -> IO[bytes]:
    import tempfile

    return stack.enter_context(tempfile.TemporaryFile())


def reverse(rows: Rows, name: str) -> Rows:
    """The rows of the table `name`, last first. Raises BoardlifeError if there is no room for a copy."""
    try:
        with ExitStack() as stack:
            file = None
            for block, is_last in _blocks(rows, _CELLS_HELD):
                if is_last:
                    yield from reversed(block)
                else:
                    file, data = file or _new_file(stack), marshal.dumps(block)
                    file.write(data + len(data).to_bytes(_SIZE_BYTES, "little"))
            end = file.tell() if file else 0
            while file and end:
                file.seek(end - _SIZE_BYTES)
                size = int.from_bytes(file.read(_SIZE_BYTES), "little")
                end = file.seek(end - _SIZE_BYTES - size)
                yield from reversed(marshal.loads(file.read(size)))
    except OSError as error:
        raise file_error(name, "reverse it in the temporary folder (TMPDIR)", error) from None


def _stored(rows: Iterable[Any], stack: ExitStack) -> TimedRows:
    """Write the rows out now, and give them back when they are asked for."""
    file = _new_file(stack)
    for block, _ in _blocks(rows, _CELLS_A_READ):
        data = marshal.dumps(block)
        file.write(len(data).to_bytes(_SIZE_BYTES, "little") + data)

    def read() -> TimedRows:
        file.seek(0)
        while size := file.read(_SIZE_BYTES):
            yield from marshal.loads(file.read(int.from_bytes(size, "little")))
        file.close()

    return read()


def sort_by_time(rows: TimedRows, name: str) -> TimedRows:
    """A stable merge sort of the table `name`. Raises BoardlifeError if there is no room for a copy."""
    time = itemgetter(1)
    try:
        with ExitStack() as stack:
            runs: list[TimedRows] = []
            for count, (block, is_last) in enumerate(_blocks(rows, _CELLS_HELD), 1):
                block.sort(key=time)
                if is_last:
                    yield from heapq.merge(*runs, block, key=time)
                    return
                runs.append(_stored(block, stack))
                carry = count
                while carry % _FILES_MERGED == 0:  # runs of one size are merged, as digits carry in counting
                    runs[-_FILES_MERGED:] = [_stored(heapq.merge(*runs[-_FILES_MERGED:], key=time), stack)]
                    carry //= _FILES_MERGED
    except OSError as error:
        raise file_error(name, "sort it in the temporary folder (TMPDIR)", error) from None
