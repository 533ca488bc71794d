"""Describe a release's interface and figures, and freeze them.

With the release installed, run ``python -m tests.released.record`` once. It writes a folder
named after the version, and refuses to replace one.
"""

import dataclasses
import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import robustquant as rq
from tests.released import programs

PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_"}
FIGURES = [
    "params", "bse", "pvalues", "nobs", "df_resid", "objective", "scale", "fittedvalues", "resid",
    "robust_weights", "breakpoints", "curve", "edf",
]  # fmt: skip


def arguments(function):
    """Return ``name, kind, default`` for each argument, as one string each."""
    return [
        f"{p.name} {p.kind.name.lower()}" + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def interface(value):
    """Map each public member to its arguments, or to None if it is not called."""
    if inspect.ismodule(value):
        return dict.fromkeys(value.__all__)
    if inspect.isclass(value) and issubclass(value, BaseException):
        return {f"is a {kind.__name__}": None for kind in value.__mro__}
    if inspect.isclass(value) or inspect.isfunction(value):
        return {"()": arguments(value)}
    members = {}
    for name in dir(value):
        if name in PROTOCOLS or not name.startswith("_") or name.startswith("__maketables"):
            member = inspect.getattr_static(value, name)
            if getattr(member, "__module__", "").startswith("sklearn"):
                continue
            if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                members[name] = arguments(getattr(value, name))
            elif name not in ("design", "series") and not dataclasses.is_dataclass(
                member
            ):  # private parts
                members[name] = None
    return members


def plain(value):
    """Return numbers with their labels, thinned to a dozen rows."""
    step = len(value) // 12 + 1 if np.ndim(value) else 1
    if isinstance(value, pd.Series | pd.DataFrame):
        labels = [str(label) for label in value.index[::step]]
        return {"labels": labels, "values": value.iloc[::step].to_numpy(float).tolist()}
    return {
        "values": (np.asarray(value, float)[::step] if np.ndim(value) else np.array(value)).tolist()
    }


def figures(res):
    """Return what a user can read off a result."""
    new = programs.frame()[:3].assign(site=[0, 7, 59])
    found = {name: getattr(res, name) for name in FIGURES if hasattr(res, name)}
    if hasattr(res, "cov_params"):
        found["cov_params"] = np.asarray(res.cov_params())[:, :4]
    if hasattr(res, "forecast"):
        exog = new[["z"]].reset_index(drop=True) if res.model.formula else None
        options = {"method": "plugin"} if hasattr(res, "simulate") else {}
        found["forecast"] = res.forecast(3, exog=exog, **options)
    elif res.model.formula:
        found["new rows"] = res.predict(new) if hasattr(res, "predict") else res.quantile(new, 0.3)
    return {name: plain(value) for name, value in found.items()}


def _write(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    folder = Path(__file__).parent / rq.__version__
    folder.mkdir()
    warnings.simplefilter("ignore", rq.RobustQuantWarning)
    _write(folder / "interface.json", {k: interface(v) for k, v in programs.objects().items()})
    results = programs.results()
    _write(folder / "figures.json", {name: figures(res) for name, res in results.items()})
    for name, res in results.items():
        res.save(folder / f"{name}.rq")


if __name__ == "__main__":
    main()
