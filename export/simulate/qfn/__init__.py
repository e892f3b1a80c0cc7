"""A QFN package that delaminates under thermal cycling (Murgia et al. 2024)."""
