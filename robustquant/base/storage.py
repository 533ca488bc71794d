"""Saving and loading of results. docs/saving.md describes the format."""

from __future__ import annotations

import io
import os
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from robustquant.data import archive
from robustquant.exceptions import DataError

FORMAT_VERSION = 1
_SIGNATURE = "robustquant result"


def public_model(name: str) -> Any:
    """Return the model class of that public name, which is how files refer to it; or None."""
    return getattr(sys.modules["robustquant"], name, None)


class Storable:
    """Mixin that gives results ``save`` and pickling, both through one plain state."""

    model: Any
    _kind = "fit"

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    def _contents(self) -> list[Any]:
        state = {"kind": self._kind, "model": self.model._state(), "result": self._state()}
        return [_SIGNATURE, FORMAT_VERSION, state]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with the data it was fitted on, for :func:`robustquant.load`.

        An existing file is replaced only once the new one is complete.
        """
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if not target.parent.is_dir():
            raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
        draft = target.with_name(f".{os.urandom(8).hex()}.tmp")
        try:
            with draft.open("xb") as file:
                archive.write(self._contents(), file)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (archive.pack(self._contents()),)


def load(path: str | os.PathLike[str] | bytes | IO[bytes]) -> Any:
    """Open a result written by ``save``.

    A saved formula is code, and runs when the result predicts; a saved function is
    unpickled. Open only files that you trust.

    Parameters
    ----------
    path : path, bytes or binary file
        The file, or its contents.

    Examples
    --------
    >>> import tempfile
    >>> res = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel()).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/engel.rq")
    ...     rq.load(f"{folder}/engel.rq").params.equals(res.params)
    True
    """
    if isinstance(path, str | os.PathLike):
        with open(os.path.expanduser(path), "rb") as file:
            return _load(file, os.fspath(path))
    return _load(io.BytesIO(path) if isinstance(path, bytes) else path, "The data")


def _load(file: IO[bytes], name: str) -> Any:
    try:
        with zipfile.ZipFile(file) as opened:
            signature, version, state = archive.read_manifest(opened)
            if signature != _SIGNATURE:
                raise ValueError("it has no signature")
            if version <= FORMAT_VERSION:
                state = archive.decode(state, opened)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError) as error:
        raise DataError(
            f"{name} is not a complete robustquant result: it is truncated, damaged or "
            f"another kind of file ({error})."
        ) from error
    if version > FORMAT_VERSION or public_model(state["model"]["name"]) is None:
        raise DataError(
            f"{name} was saved by a newer robustquant (format version {version}; this one "
            f"reads up to {FORMAT_VERSION}). Upgrade robustquant to open it."
        )
    model = public_model(state["model"]["name"])._from_state(state["model"])
    return model._restore(state["kind"], state["result"])


# Pickles then name the public function, which will stay where it is.
load.__module__ = "robustquant"
