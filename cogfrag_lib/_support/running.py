"""Progress bars and threads for work that runs in slices."""

import contextvars
import math
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numba
from tqdm import tqdm

from .errors import collected_warnings
from .validate import container_limit

ThreadMap = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
_SECONDS_BEFORE_BAR = 1.5


@contextmanager
def progress(total: float, label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the work done so far. A bar appears once a run proves long."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    # Left unset, tqdm reads TQDM_DISABLE from the environment.
    hidden: dict[str, Any] = {} if _someone_is_watching() else {"disable": True}
    with tqdm(
        total=total,
        desc=label,
        delay=_SECONDS_BEFORE_BAR,
        miniters=0,
        leave=False,
        bar_format=layout,
        **hidden,
    ) as bar:

        def report(done: float) -> None:
            # Interrupted while it draws, tqdm keeps its lock, and the other threads hang.
            uninterrupted(bar.update, min(done, total) - bar.n)

        yield report


def _someone_is_watching() -> bool:
    in_background = threading.current_thread() is not threading.main_thread()
    if in_background or collected_warnings.get() is not None:
        return False
    ipython = sys.modules.get("IPython")
    jupyter_kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    if hasattr(jupyter_kernel, "get_parent"):
        # Tools that store or compare a notebook's outputs run it with input turned off.
        request = jupyter_kernel.get_parent()  # type: ignore[union-attr]
        return bool(request.get("content", {}).get("allow_stdin", True))
    # Colab and some editors run a kernel of their own kind, whose stream is no terminal.
    return jupyter_kernel is not None or bool(sys.stderr and sys.stderr.isatty())


def uninterrupted(function: Callable[..., Any], *arguments: Any) -> Any:
    """Hold back Ctrl-C until the call returns.

    Numba runs Python code to unpack a Generator, and crashes if that code is interrupted.
    """
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        return function(*arguments)
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *details: held.append(details))
    try:
        return function(*arguments)
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            usual(*held[0])


def thread_count() -> int:
    """As many as NUMBA_NUM_THREADS says, or else the cores that this process may use."""
    threads = int(vars(numba.config)["NUMBA_NUM_THREADS"])
    older = ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    quota = container_limit("cpu.max") or container_limit(*older)
    if "NUMBA_NUM_THREADS" in os.environ or not quota:
        return threads
    return min(threads, math.ceil(quota[0] / quota[1]))


@contextmanager
def thread_map() -> Iterator[ThreadMap]:
    """Yield an eager `map` over all cores, for work that is mostly done in kernels.

    Give each item its own random stream, so that results do not depend on the thread count.
    """
    threads = thread_count()
    with ThreadPoolExecutor(max(1, threads - 1)) as pool:

        def in_parallel(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            results: list[Any] = [None] * len(items)
            queue = iter(enumerate(items))

            def work() -> None:
                try:
                    for index, item in queue:
                        results[index] = function(item)
                finally:
                    deque(queue, maxlen=0)  # after an error or Ctrl-C, start nothing more

            others = range(min(threads, len(items)) - 1)
            helpers = [pool.submit(contextvars.copy_context().run, work) for _ in others]
            work()
            for helper in helpers:
                helper.result()
            return results

        yield in_parallel
