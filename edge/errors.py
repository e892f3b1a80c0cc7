"""The error of a bundle or a saved state that breaks its format."""


class FormatError(Exception):
    """A size, an index or a value breaks the format. The loader adds the file's name."""


def require(holds: object, what: str) -> None:
    """Raise FormatError, naming `what` is wrong, unless the condition holds."""
    if not holds:
        raise FormatError(what)
