"""One BLAS thread for small work, where waking the others costs more than they save."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_SMALL = 300_000  # cells in the largest matrix
_lock = threading.Lock()  # held by the outermost call
# The threads of these modules compute nothing.
_HOUSEKEEPING = ("ipykernel", "IPython", "tqdm", "zmq")


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _alone() -> bool:
    """Tell whether no other thread could use BLAS, or save and restore its limit, meanwhile."""
    own = threading.current_thread()
    return all(thread is own or _is_housekeeping(thread) for thread in threading.enumerate())


def _is_housekeeping(thread: threading.Thread) -> bool:
    target = getattr(thread, "_target", None)
    return getattr(target or thread, "__module__", "").startswith(_HOUSEKEEPING)


@contextmanager
def threads_for(*sizes: int) -> Iterator[None]:
    """Limit BLAS to one thread inside, if all these matrices are small and nothing else runs.

    The limit is the whole process's, so beside other threads it is left alone.
    """
    if max(sizes) > _SMALL or _lock.locked() or not _alone() or not _lock.acquire(blocking=False):
        yield
        return
    before: list[tuple[Any, int]] = []
    try:
        before = [(blas, count) for blas in _libraries() if (count := blas.num_threads or 1) > 1]
        for blas, _ in before:
            blas.set_num_threads(1)
        yield
    finally:
        for blas, count in before:
            blas.set_num_threads(count)
        _lock.release()
