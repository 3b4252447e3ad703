"""One BLAS thread for small work, where waking the others costs more than they save."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_SMALL = 300_000  # cells in the largest matrix
_lock = threading.Lock()  # the limit is the whole process's, so one caller holds it at a time


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def threads_for(*sizes: int) -> Iterator[None]:
    """Limit BLAS to one thread inside, if all these matrices are small."""
    if max(sizes) > _SMALL or not _lock.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _lock.release()
