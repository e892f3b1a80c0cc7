"""Life statistics (Ross and Koopmans): distributions, censoring, acceleration and systems."""
