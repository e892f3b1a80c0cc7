"""The thermal-drift monitor: from healthy logs to a reference model and its bundle."""
