"""Writes a trained bundle and the ONNX files beside it, without harming a user's own."""

from __future__ import annotations

import filecmp
import os
import zlib

from edge.bundle.reader import load_bundle
from edge.bundle.writer import serialise
from edge.engines.onnx import model_path
from edge.state.slots import replace_file
from export.train.settings import Trained
from firmware_bridge.errors import BoardlifeError, file_error


def _trend_path(path: str) -> str:
    return f"{os.path.splitext(path)[0]}.trend.onnx"


def _is_ours(beside: str, path: str) -> bool:
    """Whether an ONNX file beside this bundle is one that boardlife put there."""
    with open(beside, "rb") as file:
        data = file.read()
    try:
        origin = load_bundle(path).origin
    except BoardlifeError:
        origin = None
    return b"boardlife" in data[:32] or bool(origin and origin.checksum == zlib.crc32(data))


def check_model_paths(path: str, source_model: str = "") -> None:
    """Raise BoardlifeError if the ONNX files beside the bundle at `path` would replace somebody else's."""
    for beside in (model_path(path), _trend_path(path)):
        if os.path.isfile(beside) and not _is_source(beside, source_model) and not _is_ours(beside, path):
            raise BoardlifeError(
                f"{beside}: another model has the name that this bundle's would take: choose another -o"
            )


def _is_source(path: str, source_model: str) -> bool:
    return os.path.isfile(source_model) and os.path.isfile(path) and filecmp.cmp(path, source_model, shallow=False)


def write_bundle(trained: Trained, path: str, source_model: str = "") -> None:
    """Write the bundle and its ONNX files. Raises BoardlifeError if a file cannot be written.

    A user's own `source_model` that already lies beside the bundle is left as it is.
    """
    bundle, beside = trained.bundle, model_path(path)
    try:
        if trained.trend:
            replace_file(_trend_path(path), trained.trend.SerializeToString())
        if trained.model and bundle.origin:
            if not _is_source(beside, source_model):
                replace_file(beside, trained.model.SerializeToString())
            with open(beside, "rb") as file:
                bundle = bundle._replace(origin=bundle.origin._replace(checksum=zlib.crc32(file.read())))
        replace_file(path, serialise(bundle))
    except OSError as error:
        raise file_error(error.filename or path, "write it", error) from None
