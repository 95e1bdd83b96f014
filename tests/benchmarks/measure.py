"""Time and memory, each job in a fresh process."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def timed(function, *arguments, **options):
    """Return the seconds of a call, and its result."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def _with_peak(function, arguments):
    """Read the peak from Linux's own count: that of getrusage starts at the parent's."""
    result = function(*arguments)
    return result, 1.024e-6 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def isolated(function, *arguments):
    """Return a call's result from a process of its own, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()
