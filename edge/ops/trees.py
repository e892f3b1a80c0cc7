"""Ensembles of decision trees: random forests and gradient boosting."""

from __future__ import annotations

from functools import cached_property

from edge.errors import require
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN, Ints, within


class Trees(Op):
    """The sum of the leaf that the sources reach in each tree.

    A child above zero is the split that many places ahead. Any other is a leaf: 0 is the tree's first, −1 its second.
    """

    code, name = 9, "trees"
    layout = "roots", "first_leaves", "features", "thresholds", "levels", "lefts", "rights", "leaves"
    cache_results = True

    roots: Ints  # for each tree, its first split
    first_leaves: Ints  # and its first leaf
    features: Ints  # for each split: the source that it tests,
    thresholds: Ints  # the largest value that goes left,
    lefts: Ints  # and its two children
    rights: Ints
    levels: Ints  # the distinct thresholds, where `thresholds` holds indices into them; otherwise empty
    leaves: Ints

    def check(self) -> None:
        splits, leaves = len(self.features), len(self.leaves)
        require(self.results == 1 and 0 < len(self.roots) == len(self.first_leaves), "tree sizes")
        require(self.roots[0] == 0, "tree sizes")
        require(len(self.thresholds) == len(self.lefts) == len(self.rights) == splits, "tree sizes")
        require(within(self.features, 0, len(self.sources) - 1), "tree values")
        require(within(self.leaves, INT32_MIN, INT32_MAX), "tree values")
        low, high = (0, len(self.levels) - 1) if self.levels else (INT32_MIN, INT32_MAX)
        require(within(self.thresholds, low, high), "tree thresholds")
        for root, end, first_leaf in zip(self.roots, [*self.roots[1:], splits], self.first_leaves):
            require(root < end <= splits and 0 <= first_leaf < leaves, "a tree's place")
            for children in (self.lefts, self.rights):  # every child lies ahead, so every descent ends
                require(all(first_leaf - leaves < children[i] < end - i for i in range(root, end)), "a tree's branch")

    @cached_property
    def threshold_values(self) -> Ints:
        """Each split's threshold itself, whether or not it is stored as an index."""
        return [self.levels[i] for i in self.thresholds] if self.levels else self.thresholds

    def _find_leaf(self, split: int, inputs: list[int]) -> int:
        """Descend from a tree's root, and return the leaf's index within that tree."""
        features, thresholds = self.features, self.threshold_values
        while True:
            goes_left = inputs[features[split]] <= thresholds[split]
            child = self.lefts[split] if goes_left else self.rights[split]
            if child <= 0:
                return -child
            split += child

    def step(self, registers: list[int], state: list[int]) -> list[int]:
        inputs, trees = self.read(registers), zip(self.roots, self.first_leaves)
        return [sum(self.leaves[first_leaf + self._find_leaf(root, inputs)] for root, first_leaf in trees)]


OPERATORS: tuple[type[Op], ...] = (Trees,)
