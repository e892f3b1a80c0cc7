"""Where a small Python gets the modules that it lacks. This imports nothing, so it works whatever is missing.

The packages are those of OpenEmbedded's python3-manifest.json, and the options those of Buildroot's Config.in.
"""

_YOCTO = {
    "python3-core": "argparse array binascii bisect collections contextlib csv functools heapq importlib math re "
    "select signal struct subprocess threading unicodedata zlib",
    "python3-ctypes": "ctypes",
    "python3-datetime": "calendar datetime",
    "python3-fcntl": "fcntl",
    "python3-io": "socket tempfile termios",
    "python3-json": "json",
    "python3-math": "random",
    "python3-mmap": "mmap",
    "python3-pyserial": "serial",
    "python3-shell": "shlex",
    "python3-terminal": "pty tty",
    "python3-threading": "queue",
}
_BUILDROOT = {  # its Python has every other module that the board uses
    "serial": "BR2_PACKAGE_PYTHON_SERIAL",
    "unicodedata": "BR2_PACKAGE_PYTHON3_UNICODEDATA",
    "zlib": "BR2_PACKAGE_PYTHON3_ZLIB",
}


def how_to_get(module: str) -> str:
    """What to install for this module, as in "add python3-json (Yocto)"."""
    name = module.split(".")[0].lstrip("_")
    package = next((package for package, names in _YOCTO.items() if name in names.split()), "python3-modules")
    other = f"{_BUILDROOT[name]} (Buildroot)" if name in _BUILDROOT else "the whole of python3 (elsewhere)"
    return f"add {package} (Yocto) or {other}"


def missing_module(error: ImportError) -> str:
    """The one line for an import that failed."""
    if not error.name or error.name.split(".")[0] in ("edge", "export", "firmware_bridge"):
        return f"a part of boardlife cannot be loaded ({error}): copy or install it again"
    return f"this Python lacks the module {error.name}: {how_to_get(error.name)}"
