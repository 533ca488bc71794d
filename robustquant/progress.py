"""Progress bars and remarks that appear only when somebody is waiting for them."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_DELAY_SECONDS = 1.0
_CLOCK_DELAY_SECONDS = 3.0
# What the solver is at, for the clock that is running; empty if none is.
_STAGE: list[str] = []


def _is_watched() -> bool:
    """Whether this is a terminal or a notebook."""
    with suppress(AttributeError, ValueError):  # no stream, or a closed one
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


@cache
def tell_once(message: str) -> None:
    """Explain a wait, in a terminal or notebook."""
    if _is_watched():
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(total: int, label: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar; None shows it in a terminal or notebook."""
    delay = 0.0 if show else _DELAY_SECONDS
    if not (_is_watched() if show is None else show):
        yield lambda count: None
        return
    from tqdm import tqdm

    _STAGE.append("")  # the bar stands in for the clock of any fit inside it
    try:
        with tqdm(total=total, desc=label, delay=delay, leave=False) as bar:
            yield bar.update
    finally:
        _STAGE.pop()


def stage(text: str) -> None:
    """Say how far a long computation has come."""
    _STAGE[:1] = [text] * bool(_STAGE)


def _show_clock(label: str, done: threading.Event) -> None:
    started, shown = time.monotonic(), 0
    with suppress(OSError, ValueError):
        while not done.wait(0.5 if shown else _CLOCK_DELAY_SECONDS):
            if len(_STAGE) == 1:
                line = f"{label}: {time.monotonic() - started:.0f} s  {''.join(_STAGE)}"
                print("\r" + line.ljust(shown), end="", file=sys.stderr, flush=True)
                shown = len(line)
        if shown:
            print("\r" + " " * shown + "\r", end="", file=sys.stderr, flush=True)


def clocked(label: str) -> Callable[[Function], Function]:
    """Show the time and the ``stage`` of a call that takes more than a few seconds."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*args: Any, **options: Any) -> object:
            if _STAGE or not _is_watched():
                return function(*args, **options)
            done = threading.Event()
            clock = threading.Thread(target=_show_clock, args=(label, done), daemon=True)
            _STAGE.append("")
            clock.start()
            try:
                return function(*args, **options)
            finally:
                done.set()
                clock.join()
                _STAGE.pop()

        return cast(Function, call)

    return decorate
