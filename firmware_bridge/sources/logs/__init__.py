"""Recorded tables, as instruments and people save them."""
