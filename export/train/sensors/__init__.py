"""Trains the monitor that takes many sensors to one remaining life."""
