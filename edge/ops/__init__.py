"""The integer operators: the specification of every result. firmware_bridge/core/ops/ mirrors it."""
