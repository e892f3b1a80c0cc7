"""Learns a healthy board's thermal reference on the board itself, by rules that `train thermal` shares."""
