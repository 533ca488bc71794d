"""Progress bars and remarks that appear only when somebody is waiting for them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

_DELAY_SECONDS = 1.0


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

    with tqdm(total=total, desc=label, delay=delay, leave=False) as bar:
        yield bar.update
