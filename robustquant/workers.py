"""Many tasks on the same data: on threads, or wherever ``joblib.parallel_config`` sends them."""

from __future__ import annotations

import ctypes
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value")
# The numbers of two options of glibc's mallopt.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


class _Unset(int):
    """A number that was not given."""


#: The default of ``n_jobs``: one worker, unless ``joblib.parallel_config`` says otherwise.
ONE_JOB = _Unset(1)


def check_jobs(n_jobs: Any) -> int | None:
    """Return a number of workers as joblib takes it."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    return None if n_jobs is None or n_jobs is ONE_JOB else int(n_jobs)


def _backend(n_jobs: int | None) -> tuple[Any, int]:
    """Return the backend in force, and the number of workers that it is to use."""
    from joblib.parallel import get_active_backend

    backend = get_active_backend(prefer="threads")[0]
    return backend, n_jobs or get_active_backend()[1] or backend.default_n_jobs


def runs_elsewhere(n_jobs: int | None) -> bool:
    """Whether tasks that started now would go to other processes."""
    backend, count = _backend(n_jobs)
    return count != 1 and not getattr(backend, "uses_threads", False)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Let freed arrays be reused during a task, and give their memory back at its end.

    Dask starts its workers with a setting under which glibc takes every large array afresh from
    the system. That doubles the time of a bootstrap draw.
    """
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    libc: Any = ctypes.CDLL(None) if setting.isdigit() and os.name == "posix" else None
    if not hasattr(libc, "malloc_trim") or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        yield
        return
    libc.mallopt(_TRIM_THRESHOLD, 1 << 28)
    libc.mallopt(_MMAP_THRESHOLD, 1 << 25)
    try:
        yield
    finally:
        libc.mallopt(_TRIM_THRESHOLD, int(setting))
        libc.mallopt(_MMAP_THRESHOLD, 1 << 17)  # glibc's own, under that setting
        libc.malloc_trim(0)


class _Parcel:
    """An object, pickled once, with each of its arrays once however many views there are of it."""

    def __init__(self, contents: object) -> None:
        import cloudpickle

        buffers: list[pickle.PickleBuffer] = []
        self.head = cloudpickle.dumps(contents, 5, buffer_callback=buffers.append)
        arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        self.places = [(array.ctypes.data, array.size) for array in arrays]
        # joblib hands large arrays to its processes through shared memory.
        self.arrays = dict(zip(self.places, arrays, strict=True))

    @cached_property
    def contents(self) -> object:
        own = {place: np.array(array) for place, array in self.arrays.items()}
        return pickle.loads(self.head, buffers=[own[place] for place in self.places])

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("head", "places", "arrays")}


def _open(task: Callable[[Any, Item], Value], parcel: _Parcel, item: Item) -> Value:
    with reusing_memory():
        return task(parcel.contents, item)


def run_each(
    task: Callable[[Any, Item], Value], shared: object, items: Sequence[Item], n_jobs: int | None
) -> Iterator[Value]:
    """Yield ``task(shared, item)`` for each item, in order; a worker is sent ``shared`` once."""
    import joblib

    backend, count = _backend(n_jobs)
    if runs_elsewhere(n_jobs):
        task, shared = partial(_open, task), _Parcel(shared)
        if (client := getattr(backend, "client", None)) is not None:  # Dask
            shared = client.scatter(shared, broadcast=True, hash=False)
    calls = (joblib.delayed(task)(shared, item) for item in items)
    form = "generator" if backend.supports_return_generator else "list"
    yield from joblib.Parallel(count, prefer="threads", return_as=form, batch_size=1)(calls)
