"""What every operator is: an opcode, named operands, the checks on them, a state, and a step."""

from __future__ import annotations

from collections.abc import Sequence

from edge.errors import require
from edge.ops.fixed_point import Ints, within
from firmware_bridge.typed import Any, ClassVar

MAX_PRODUCTS = 1 << 26  # in one step of one operator


class Op:
    """One operator of a program. It reads the registers `sources`, and writes the next `results` registers.

    A subclass annotates its operands, lists them in `layout`, and defines `check` and `step`. One that remembers
    also defines `state_size` and `is_valid_state`. An instance holds no state, and does not change once it is made.
    """

    code: ClassVar[int]  # the opcode in a bundle
    name: ClassVar[str]  # in lower case, as `inspect` prints it
    # The operands as a bundle stores them. A name is an array; a tuple of names is an array of one number for each.
    layout: ClassVar[tuple[str | tuple[str, ...], ...]] = ()
    # The sizes in bytes that an array's items may have, where the C core's inner loops rely on that. An array of
    # single numbers goes by its first name.
    item_bytes: ClassVar[dict[str, tuple[int, ...]]] = {}
    # Whether the state models the board's temperature and not its health, so that it is still true after a repair.
    survives_repair: ClassVar[bool] = False
    # Whether the step is slow and depends on the sources alone, so that an engine may reuse its last results.
    cache_results: ClassVar[bool] = False

    def __init__(self, sources: Ints, results: int = 1, **operands: Any) -> None:
        """Takes each operand in `layout` by its name."""
        names = {name for entry in self.layout for name in _names(entry)}
        assert operands.keys() == names, f"the operands of {self.name} are {sorted(names)}"
        self.sources, self.results = sources, results
        self.arrays: tuple[Ints, ...] = tuple(
            operands[entry] if isinstance(entry, str) else [operands[name] for name in entry] for entry in self.layout
        )
        for name, value in operands.items():
            setattr(self, name, value)

    @classmethod
    def from_arrays(cls, sources: Ints, results: int, arrays: Sequence[Ints]) -> Op:
        """The operator with these stored arrays, one for each entry of `layout`. Raises FormatError."""
        operands: dict[str, Any] = {}
        for entry, values in zip(cls.layout, arrays):
            if isinstance(entry, str):
                operands[entry] = values
            else:
                require(len(values) == len(entry), f"{cls.name} sizes")
                operands.update(zip(entry, values))
        op = cls(sources, results, **operands)
        op.arrays = tuple(arrays)  # as they were stored: a program's fingerprint covers the sizes of their items
        return op

    @classmethod
    def allowed_item_bytes(cls) -> list[tuple[int, ...]]:
        """For each stored array, the sizes that its items may have."""
        return [cls.item_bytes.get(_names(entry)[0], (1, 2, 4, 8)) for entry in cls.layout]

    def with_sources(self, sources: Ints) -> Op:
        """The same operator, reading other registers."""
        return self.from_arrays(sources, self.results, self.arrays)

    def read(self, registers: list[int]) -> list[int]:
        """The values of the sources."""
        return [registers[source] for source in self.sources]

    def check(self) -> None:
        """Raise FormatError unless the operands keep every index in range and every sum within int64."""
        raise NotImplementedError

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        """The results for one sample, which the engine then saturates to int32. Updates `state` in place."""
        raise NotImplementedError

    @property
    def state_size(self) -> int:
        """The number of int64 values in the state. They start as zeros."""
        return 0

    def is_valid_state(self, state: list[int]) -> bool:
        """Whether a saved state is one that `step` can safely go on from."""
        return within(state, -(1 << 61), (1 << 61) - 1)

    def add_damage(self, state: list[int], result: int, amount: int) -> int:
        """Add to the sum of damage that the result with this index shows, and return the new sum."""
        raise NotImplementedError(f"{self.name} sums no damage")


def _names(entry: str | tuple[str, ...]) -> tuple[str, ...]:
    return (entry,) if isinstance(entry, str) else entry
