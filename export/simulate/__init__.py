"""Simulators: an SoC, a QFN package and a wafer-level package."""
