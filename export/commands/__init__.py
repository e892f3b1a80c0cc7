"""The workstation's commands. Each parses, calls and prints; its docstring is its help."""
