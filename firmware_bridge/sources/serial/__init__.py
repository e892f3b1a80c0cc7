"""Readings from a serial port."""
