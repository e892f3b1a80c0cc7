"""A program's first registers. Three describe the sample, the channels follow, and then each operator's results."""

from edge.ops.fixed_point import INT32_MIN

# The ticks since the last sample; the ticks that this one stands for, or 0 if it is no evidence; and its flags.
DT, WEIGHT, FLAGS, FIRST_CHANNEL = range(4)
RESTART, WARMING = 1, 2  # bits of FLAGS
MISSING = INT32_MIN  # in the register of an optional channel that has no reading
MAX_REGISTERS = 1 << 15
