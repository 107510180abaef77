"""Progress bars and threads for work that runs in slices."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numba
from tqdm import tqdm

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
            bar.update(min(done, total) - bar.n)

        yield report


def _someone_is_watching() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    ipython = sys.modules.get("IPython")
    jupyter_kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    if hasattr(jupyter_kernel, "get_parent"):
        # Tools that store or compare a notebook's outputs run it with input turned off.
        request = jupyter_kernel.get_parent()  # type: ignore[union-attr]
        return bool(request.get("content", {}).get("allow_stdin", True))
    return True


def thread_count() -> int:
    """All cores, or as many as NUMBA_NUM_THREADS allows."""
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


@contextmanager
def thread_map() -> Iterator[Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]]:
    """Yield an eager `map` over all cores, for short calls to kernels.

    Give each item its own random stream, so that results do not depend on the thread count.
    """
    if thread_count() == 1:
        yield lambda function, items: [function(item) for item in items]
        return
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield lambda function, items: list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
