"""Plain values, arrays and pandas labels as a zip archive of JSON and ``.npy`` members.

JSON holds None, booleans, numbers, strings and lists as they are. Everything else is an
object with one key, which names its kind. Only what a formula borrowed from the caller,
such as a function, has no plain form; that is stored with cloudpickle.
"""

from __future__ import annotations

import datetime
import importlib
import io
import json
import pickle
import zipfile
from types import ModuleType
from typing import IO, Any

import numpy as np
import pandas as pd

from robustquant.exceptions import DataError

_MANIFEST = "state.json"


class Unavailable:
    """Stands in for an object that could not be stored or restored, and fails on use."""

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise DataError(f"The formula uses an object that did not survive saving: {self.reason}")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self()


def write(state: Any, file: IO[bytes]) -> None:
    """Write ``state`` to an open binary file."""
    with zipfile.ZipFile(file, "w") as archive:
        manifest = json.dumps(_Writer(archive).encode(state))
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)


def read_manifest(archive: zipfile.ZipFile) -> Any:
    """Return the JSON of an archive, its arrays and objects not yet loaded."""
    return json.loads(archive.read(_MANIFEST))


def pack(state: Any) -> bytes:
    """Return ``state`` as the bytes of an archive."""
    buffer = io.BytesIO()
    write(state, buffer)
    return buffer.getvalue()


def unpack(packed: bytes) -> Any:
    """Undo :func:`pack`."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return decode(read_manifest(archive), archive)


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def _member(self, values: Any) -> str:
        name = f"{len(self.archive.filelist)}.npy"
        with self.archive.open(name, "w", force_zip64=True) as member:
            np.lib.format.write_array(member, values, allow_pickle=False)
        return name

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) is list:
            return [self.encode(item) for item in value]
        kind, content = self._describe(value)
        return {kind: content if kind in ("array", "pickle") else self.encode(content)}

    def _describe(self, value: Any) -> tuple[str, Any]:
        if type(value) is dict:
            return "dict", [[key, item] for key, item in value.items()]
        if type(value) is tuple:
            return "tuple", list(value)
        if type(value) is np.ndarray and value.dtype != object:
            return "array", self._member(value)
        if type(value) is np.ndarray and value.ndim == 1:
            return "objects", value.tolist()
        if isinstance(value, pd.RangeIndex):
            return "range", [value.start, value.stop, value.step, value.name]
        if isinstance(value, pd.MultiIndex):
            return "multi_index", [value.get_level_values(k) for k in range(value.nlevels)]
        if isinstance(value, pd.Index):
            step = value.freqstr if isinstance(value, pd.DatetimeIndex) else None
            return "index", [pd.Series(value), value.name, step]
        if isinstance(value, pd.Series):
            if not value.index.equals(pd.RangeIndex(len(value))):
                return "labelled", [value.reset_index(drop=True), value.index]
            return _describe_column(value)
        if value is pd.NA or value is pd.NaT:
            return "missing", None
        if isinstance(value, pd.Interval):
            return "interval", [value.left, value.right, value.closed]
        if isinstance(value, datetime.datetime):
            return "timestamp", value.isoformat()
        if isinstance(value, datetime.date):
            return "date", value.isoformat()
        if isinstance(value, ModuleType):
            return "module", value.__name__
        import cloudpickle

        try:
            return "pickle", self._member(np.frombuffer(cloudpickle.dumps(value), np.uint8))
        except Exception as error:
            raise TypeError(
                f"Cannot save {value!r}, which the formula or the index uses: {error}"
            ) from error


def _describe_column(column: pd.Series) -> tuple[str, Any]:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "categorical", [column.cat.codes.to_numpy(), dtype.categories, dtype.ordered]
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", [column.dt.tz_convert(None).to_numpy(), str(dtype.tz)]
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", [pd.PeriodIndex(column).asi8, str(dtype)]
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return "column", column.to_numpy()
    codes, distinct = pd.factorize(column)
    return "coded", [codes, distinct.tolist(), str(dtype)]


def decode(value: Any, archive: zipfile.ZipFile) -> Any:
    """Rebuild a value from its JSON and the archive's members."""
    if isinstance(value, list):
        return [decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("array", "pickle"):
        with archive.open(content) as member:
            content = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # the checksum is verified at the end of the member
    else:
        content = decode(content, archive)
    if kind in ("module", "pickle"):
        try:
            return importlib.import_module(content) if kind == "module" else pickle.loads(content)
        except Exception as error:  # the rest of the result is still good
            return Unavailable(f"{type(error).__name__}: {error}")
    return _BUILDERS[kind](content)


def _objects(items: list[Any]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items))


def _coded(codes: Any, distinct: list[Any], dtype: str) -> pd.Series:
    column = pd.Series(_objects([*distinct, None])[codes], dtype=object)
    try:
        return column if dtype in ("str", "object") else column.astype(dtype)
    except (TypeError, ImportError):  # a dtype that this installation lacks
        return column


def _index(column: pd.Series, name: Any, step: str | None) -> pd.Index:
    index = pd.Index(column.to_numpy() if column.dtype == object else column, tupleize_cols=False)
    if step is not None:
        try:
            index = pd.DatetimeIndex(index, freq=step)
        except ValueError:  # an offset whose name does not tell all, or has changed
            index = pd.DatetimeIndex(index, freq="infer")
    return index.rename(name)


_BUILDERS: dict[str, Any] = {
    "array": lambda values: values,
    "dict": dict,
    "tuple": tuple,
    "objects": _objects,
    "range": lambda parts: pd.RangeIndex(*parts[:3], name=parts[3]),
    "multi_index": pd.MultiIndex.from_arrays,
    "index": lambda parts: _index(*parts),
    "labelled": lambda parts: parts[0].set_axis(parts[1]),
    "missing": lambda _: None,
    "interval": lambda parts: pd.Interval(*parts),
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "categorical": lambda parts: pd.Series(pd.Categorical.from_codes(*parts)),
    "zoned": lambda parts: pd.Series(parts[0]).dt.tz_localize("UTC").dt.tz_convert(parts[1]),
    "periods": lambda parts: pd.Series(
        pd.arrays.PeriodArray(parts[0], dtype=pd.api.types.pandas_dtype(parts[1]))
    ),
    "column": pd.Series,
    "coded": lambda parts: _coded(*parts),
}
