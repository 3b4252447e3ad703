"""Progress bars for work that turns out to be slow."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
DELAY = 2.0  # seconds of work before a bar appears

# When the public call began; None where bars are off.
_started: ContextVar[float | None] = ContextVar("started", default=None)
_nested: ContextVar[bool] = ContextVar("nested", default=False)


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def reporting(progress: bool | None) -> Iterator[None]:
    """Let loops inside show bars: always, never, or (None) in a terminal or notebook."""
    if _nested.get():  # the outermost public call decides
        yield
        return
    wanted = _watched() if progress is None else progress
    clock, nest = _started.set(time.monotonic() if wanted else None), _nested.set(True)
    try:
        yield
    finally:
        _started.reset(clock)
        _nested.reset(nest)


def track(items: Iterable[T], label: str) -> Iterator[T]:
    """Yield the items, with a bar once the public call has lasted long enough."""
    started = _started.get()
    if started is None:
        yield from items
        return
    bar: Any = None
    try:
        for done, item in enumerate(items):
            if bar is None and time.monotonic() - started >= DELAY:
                from tqdm import tqdm

                total = len(items) if isinstance(items, Sized) else None
                bar = tqdm(desc=label, total=total, initial=done, leave=False)
            yield item
            if bar is not None:
                bar.update()
    finally:
        if bar is not None:
            bar.close()


def chunk_progress(label: str) -> AbstractContextManager[Any]:
    """Show a bar for dask's local schedulers; a cluster has its own dashboard."""
    if _started.get() is None:
        return nullcontext()
    from tqdm import tqdm
    from tqdm.dask import TqdmCallback

    return TqdmCallback(tqdm_class=tqdm, desc=label, delay=DELAY, leave=False)
