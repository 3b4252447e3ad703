"""Progress bars for work that turns out to be slow."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from itertools import chain
from typing import Any, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")
DELAY = 2.0  # seconds of work before a bar appears
_TICK = 0.5  # seconds between redrawings of the clock


class _Display:
    """What one public call shows: a loop's bar, or else a clock.

    A decomposition can last long without a loop to count, so a thread keeps the time.
    """

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.shown: Any = None  # one bar at most, as notebooks cannot redraw several lines
        self._clock: Any = None
        self._lock, self._done = threading.Lock(), threading.Event()
        with suppress(RuntimeError):  # where there are no threads, the bars must do
            threading.Thread(target=self._keep_time, daemon=True).start()

    def _keep_time(self) -> None:
        wait = DELAY
        while not self._done.wait(wait):
            from tqdm import tqdm

            with self._lock:
                if self._done.is_set():
                    return
                text, wait = f"Working: {time.monotonic() - self.started:.0f} s", _TICK
                if self.shown is not None:
                    self.shown.refresh()
                elif self._clock is None:
                    self._clock = tqdm(desc=text, bar_format="{desc}", leave=False)
                else:
                    self._clock.set_description_str(text)

    def _clear(self) -> None:
        if self._clock is not None:
            self._clock.close()
            self._clock = None

    @contextmanager
    def bar(self, **options: Any) -> Iterator[Any]:
        """Show a bar in place of the clock."""
        from tqdm import tqdm

        with self._lock:
            self._clear()
            self.shown = bar = tqdm(leave=False, **options)
        try:
            yield bar
        finally:
            with self._lock:
                self.shown = None
                bar.close()

    def close(self) -> None:
        """Stop the clock, and wipe it."""
        with self._lock:
            self._done.set()
            self._clear()


_display: ContextVar[_Display | None] = ContextVar("display", default=None)
_nested: ContextVar[bool] = ContextVar("nested", default=False)


def _has_viewer() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def reporting(progress: bool | None) -> Iterator[None]:
    """Show the progress of slow work inside: always, never, or (None) in a terminal or notebook."""
    if _nested.get():  # the outermost public call decides
        yield
        return
    display = _Display() if (_has_viewer() if progress is None else progress) else None
    shown, nest = _display.set(display), _nested.set(True)
    try:
        yield
    finally:
        _display.reset(shown)
        _nested.reset(nest)
        if display is not None:
            display.close()


def watched(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function under `reporting`, as its keyword ``progress`` says if it has one."""

    @wraps(function)
    def call(*args: P.args, **options: P.kwargs) -> T:
        progress: Any = options.get("progress")
        with reporting(progress):
            return function(*args, **options)

    return call


def track(items: Iterable[T], label: str) -> Iterator[T]:
    """Yield the items, with a bar once the call and this loop have lasted, unless one is shown."""
    display, rest = _display.get(), iter(items)
    if display is None:
        yield from rest
        return
    due = max(display.started + DELAY, time.monotonic() + min(DELAY, _TICK))
    for done, item in enumerate(rest):
        if display.shown is not None or time.monotonic() < due:
            yield item
            continue
        total = len(items) if isinstance(items, Sized) else None
        with display.bar(desc=label, total=total, initial=done) as bar:
            for each in chain([item], rest):
                yield each
                bar.update()


@contextmanager
def chunk_progress(label: str) -> Iterator[None]:
    """Count the tasks of dask's local schedulers; a cluster has its own dashboard."""
    if _display.get() is None:
        yield
        return
    from dask.callbacks import Callback

    steps: list[Iterator[int]] = []

    def start(_: Any, state: dict[str, Any]) -> None:
        count = sum(len(state[key]) for key in ("ready", "waiting", "running"))
        steps[:] = [track(range(count), label)]
        next(steps[0], None)

    try:
        with Callback(start_state=start, posttask=lambda *_: next(steps[0], None)):
            yield
    finally:
        steps.clear()
