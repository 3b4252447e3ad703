"""Progress bars for loops that turn out to be slow."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from itertools import chain
from threading import RLock
from typing import Any, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")
DELAY = 2.0  # seconds of work before a bar appears
_BRIEF = 0.5  # seconds: a shorter loop gets no bar, however long the call has lasted


@dataclass
class _Display:
    """What one public call shows."""

    wanted: bool
    started: float = field(default_factory=time.monotonic)
    busy: bool = False  # one bar at most, as notebooks cannot redraw several lines


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


def _has_viewer() -> bool:
    try:
        return sys.stderr.isatty() or "ipykernel" in sys.modules
    except (AttributeError, ValueError, OSError):  # stderr is absent, closed, or only a logger
        return False


def watched(function: Callable[P, T]) -> Callable[P, T]:
    """Let a call's loops show bars, as its keyword ``progress`` says if it has one."""

    @wraps(function)
    def call(*args: P.args, **options: P.kwargs) -> T:
        if _display.get() is not None:  # the outermost public call decides
            return function(*args, **options)
        progress = options.get("progress")
        token = _display.set(_Display(bool(_has_viewer() if progress is None else progress)))
        try:
            return function(*args, **options)
        finally:
            _display.reset(token)

    return call


def track(items: Iterable[T], label: str) -> Iterator[T]:
    """Yield the items, with a bar once the call and this loop have lasted, unless one is shown."""
    display, rest = _display.get(), iter(items)
    if display is None or not display.wanted:
        yield from rest
        return
    due = max(display.started + DELAY, time.monotonic() + min(DELAY, _BRIEF))
    for done, item in enumerate(rest):
        if display.busy or time.monotonic() < due:
            yield item
            continue
        from tqdm import tqdm

        # A subclass, so that tqdm starts no thread to watch this bar and takes no process lock.
        plain = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": RLock()})
        total, display.busy = len(items) if isinstance(items, Sized) else None, True
        try:
            with plain(desc=label, total=total, initial=done, leave=False, miniters=1) as bar:
                for each in chain([item], rest):
                    yield each
                    bar.update()
        finally:
            display.busy = False


def computed(label: str, *lazy: Any) -> tuple[Any, ...]:
    """Compute dask objects, and count the tasks of a local scheduler; a cluster has a dashboard."""
    import dask
    from dask.callbacks import Callback

    if (display := _display.get()) is None or not display.wanted:
        return dask.compute(*lazy)
    steps: list[Iterator[int]] = []

    def start(_: Any, state: dict[str, Any]) -> None:
        count = sum(len(state[key]) for key in ("ready", "waiting", "running"))
        steps[:] = [track(range(count), label)]
        next(steps[0], None)

    # Given to this computation alone, beside any that the user has registered.
    own = None, start, None, lambda *_: next(steps[0], None), None
    try:
        return dask.compute(*lazy, callbacks=[*Callback.active, own])
    finally:
        steps.clear()
