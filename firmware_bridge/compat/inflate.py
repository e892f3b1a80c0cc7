"""Inflates DEFLATE data (RFC 1951) in plain Python, for a Python that was built without zlib.

It imports nothing, so that it can stand in for zlib while a packed runtime opens its own archive.
"""

_STORED, _FIXED, _DYNAMIC = range(3)
_END_OF_BLOCK = 256
_CODE_LENGTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
_REPEATS = {16: (3, 2), 17: (3, 3), 18: (11, 7)}  # of a code length: the least count, and its extra bits
_FIXED_LITERALS, _FIXED_DISTANCES = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32

Table = list[tuple[int, int]]  # by the next bits of input: a symbol, and the length of its code


def _ranges(base: int, extra_bits: list[int]) -> list[tuple[int, int]]:
    """For each symbol, the least value that it stands for and its count of extra bits."""
    ranges = []
    for bits in extra_bits:
        ranges.append((base, bits))
        base += 1 << bits
    return ranges


_LENGTHS = [*_ranges(3, [max(0, i // 4 - 1) for i in range(28)]), (258, 0)]
_DISTANCES = _ranges(1, [max(0, i // 2 - 1) for i in range(30)])


class _Bits:
    """A stream of bits, the lowest of each byte first."""

    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def take(self, count: int) -> int:
        at = self.position
        self.position += count
        return int.from_bytes(self.data[at >> 3 : (at >> 3) + 3], "little") >> (at & 7) & ((1 << count) - 1)

    def symbol(self, table: Table) -> int:
        at = self.position
        ahead = self.data[at >> 3 : (at >> 3) + 3]
        symbol, length = table[int.from_bytes(ahead, "little") >> (at & 7) & (len(table) - 1)]
        if not length or not ahead:
            raise ValueError("a code is invalid, or the data is cut short")
        self.position += length
        return symbol


def _table(lengths: list[int]) -> Table:
    """The canonical Huffman code in which each symbol has its length. One of length 0 is unused."""
    table, code, previous = [(0, 0)] * (1 << max(lengths)), 0, 0
    for length, symbol in sorted((length, symbol) for symbol, length in enumerate(lengths) if length):
        code, previous = code << (length - previous), length
        if code >> length:
            raise ValueError("too many codes")
        first = int(f"{code:0{length}b}"[::-1], 2)  # a code is sent with its highest bit first
        table[first :: 1 << length] = [(symbol, length)] * (len(table) >> length)
        code += 1
    return table


def _dynamic_tables(bits: _Bits) -> tuple[Table, Table]:
    literals, distances, count = bits.take(5) + 257, bits.take(5) + 1, bits.take(4) + 4
    given = {symbol: bits.take(3) for symbol in _CODE_LENGTH_ORDER[:count]}
    table = _table([given.get(symbol, 0) for symbol in range(len(_CODE_LENGTH_ORDER))])
    lengths: list[int] = []
    while len(lengths) < literals + distances:
        symbol = bits.symbol(table)
        if symbol in _REPEATS:
            least, extra = _REPEATS[symbol]
            lengths += [lengths[-1] if symbol == 16 else 0] * (least + bits.take(extra))
        else:
            lengths.append(symbol)
    return _table(lengths[:literals]), _table(lengths[literals:])


def _copy_stored(bits: _Bits, out: bytearray) -> None:
    bits.take(-bits.position % 8)
    size = bits.take(16)
    if bits.take(16) != size ^ 0xFFFF:
        raise ValueError("a stored block's size")
    out += bits.data[bits.position >> 3 : (bits.position >> 3) + size]
    bits.position += 8 * size


def _decode(bits: _Bits, literals: Table, distances: Table, out: bytearray, limit: int) -> None:
    while (symbol := bits.symbol(literals)) != _END_OF_BLOCK:
        if symbol < _END_OF_BLOCK:
            out.append(symbol)
            continue
        base, extra = _LENGTHS[symbol - _END_OF_BLOCK - 1]
        length = base + bits.take(extra)
        base, extra = _DISTANCES[bits.symbol(distances)]
        distance = base + bits.take(extra)
        if distance > len(out) or len(out) > limit:
            raise ValueError("a distance is too far back, or the data is too large")
        start = len(out) - distance
        earlier = out[start : start + length]
        out += earlier if distance >= length else (earlier * (length // distance + 1))[:length]


def adler32(data: bytes) -> bytes:
    """The four bytes that end a zlib stream of this data (RFC 1950)."""
    low, high = 1, 0
    for byte in data:
        low += byte
        high += low
    return (high % 65521 << 16 | low % 65521).to_bytes(4, "big")


def decompress(data: bytes, wbits: int = 15, limit: int = 1 << 30) -> bytes:
    """The data in a zlib stream, or in bare DEFLATE blocks if `wbits` is negative, as in a zip archive.

    Raises ValueError if it is damaged, or holds more than `limit` bytes.
    """
    bits, out, is_last = _Bits(data), bytearray(), False
    if wbits > 0:
        method, flags = bits.take(8), bits.take(8)
        if method & 15 != 8 or (method << 8 | flags) % 31:
            raise ValueError("not a zlib stream")
    try:
        while not is_last:
            is_last, kind = bool(bits.take(1)), bits.take(2)
            if kind == _STORED:
                _copy_stored(bits, out)
            elif kind == _FIXED:
                _decode(bits, _table(_FIXED_LITERALS), _table(_FIXED_DISTANCES), out, limit)
            elif kind == _DYNAMIC:
                _decode(bits, *_dynamic_tables(bits), out, limit)
            else:
                raise ValueError("an unknown kind of block")
    except IndexError:
        raise ValueError("an invalid symbol") from None
    plain, end = bytes(out), (bits.position + 7) >> 3
    if end > len(data) or len(plain) > limit or (wbits > 0 and data[end:] != adler32(plain)):
        raise ValueError("the data is cut short, too large or altered")
    return plain
