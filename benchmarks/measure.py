"""Time and peak memory of a function, each measured in a process of its own."""

import multiprocessing
import os
import platform
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import psutil

# On a busy machine, processor time is steadier. It adds up threads, so set OMP_NUM_THREADS=1 too.
_PROCESSOR = os.environ.get("BENCHMARK_CLOCK") == "processor"
clock = time.process_time if _PROCESSOR else time.perf_counter


class Run(NamedTuple):
    """The best time in seconds, the most memory added and held in all (MB), and the result."""

    seconds: float
    added: float
    peak: float
    result: Any


def _run(function: Callable[..., Any], args: tuple[Any, ...], repeats: int) -> Run:
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    times = []
    for _ in range(repeats):
        start = clock()
        result = function(*args)
        times.append(clock() - start)
        sizes.append(process.memory_info().rss)
        done.set()
    return Run(min(times), (max(sizes) - sizes[0]) / 1e6, max(sizes) / 1e6, result)


def measure(function: Callable[..., Any], *args: Any, repeats: int = 1) -> Run:
    """Run a function in a fresh process; memory is that of its first call."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, function, args, repeats).result()


def machine() -> str:
    """Describe where the figures come from."""
    where = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    return where + ", processor time" * _PROCESSOR
