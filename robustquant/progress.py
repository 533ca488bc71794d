"""A progress bar that appears only when somebody is waiting for it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY_SECONDS = 1.0


@contextmanager
def progress_bar(total: int, label: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar; None shows it in a terminal or notebook."""
    delay = 0.0 if show else _DELAY_SECONDS
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not show:
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, delay=delay, leave=False) as bar:
        yield bar.update
