"""Trains a monitor's forecaster from other units' courses."""
