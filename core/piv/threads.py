"""Runs kernels on bands of rows in parallel. No result depends on where the bands meet."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from ..errors import InputError

_MOST_BY_DEFAULT = 8  # beyond this a megapixel's bands are too short to pay for their threads


def thread_count() -> int:
    """SIGMAPIV_THREADS, or the cores that this process may use."""
    asked = os.environ.get("SIGMAPIV_THREADS", "").strip()
    if not asked:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _MOST_BY_DEFAULT)
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"SIGMAPIV_THREADS is {asked!r}; set it to a whole number from 1, or unset it.")
    return int(asked)


@cache
def _pool(workers: int, _process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits a pool without its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="sigmapiv")


def in_bands(kernel: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call `kernel(first, stop, *arguments)` on bands that cover range(count), and wait for all."""
    threads = thread_count()
    bands = max(min(threads, count), 1)
    edges = [count * band // bands for band in range(bands + 1)]
    others = [
        _pool(threads - 1, os.getpid()).submit(kernel, edges[band], edges[band + 1], *arguments)
        for band in range(1, bands)
    ]
    kernel(0, edges[1], *arguments)
    for other in others:
        other.result()
