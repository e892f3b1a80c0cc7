"""The CPython extension around the C core, which edge/engines/native.py uses."""

import functools


@functools.cache
def native_problem() -> str:
    """Load the native engine, once: the one that pip built, or else a packed one. Returns why that failed, if so."""
    try:
        import firmware_bridge.binding._native  # noqa: F401
    except ImportError:
        from firmware_bridge.binding import loader

        try:
            loader.load()
        except ImportError as error:
            return str(error)
    return ""
