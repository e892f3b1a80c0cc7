"""Runs independent jobs on all cores, or on a Dask cluster, with the same results."""

from __future__ import annotations

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from firmware_bridge.errors import BoardlifeError

T = TypeVar("T")
_CONNECT_S = 10


def _alone(function: Callable[..., T], arguments: Sequence[Any]) -> T:
    with threadpool_limits(1):  # so that no result depends on the number of cores
        return function(*arguments)


def run_all(function: Callable[..., T], jobs: Sequence[Sequence[Any]], title: str, spread: bool = True) -> list[T]:
    """The function's result for each job's arguments, in order. Unless `spread`, in this process."""
    if not spread:
        shown = multiprocessing.parent_process() is None  # a worker's bar would garble its parent's
        with threadpool_limits(1):
            return [
                function(*arguments) for arguments in tqdm(jobs, title, leave=False, disable=None if shown else True)
            ]
    results = Parallel(-1, return_as="generator")(delayed(_alone)(function, arguments) for arguments in jobs)
    return list(tqdm(results, title, len(jobs), leave=False, disable=None))


@contextlib.contextmanager
def scheduler(address: str | None) -> Iterator[None]:
    """Within this, jobs go to the Dask scheduler at the address, if there is one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise BoardlifeError("--scheduler needs Dask: in the project's folder, run pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise BoardlifeError(f"{address}: no Dask scheduler answers ({error}): check the address") from None
    with client, parallel_config(backend="dask"):
        yield
