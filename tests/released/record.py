"""Describe a release's interface and figures, and freeze them.

With the release installed, run ``python -m tests.released.record`` once. It writes a folder
named after the version, and refuses to replace one.
"""

import dataclasses
import importlib
import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

import robustquant as rq
from tests.released.programs_0_1 import frame

# A pickle holds objects of these, which their earlier versions cannot open.
LIBRARIES = (np, pd, scipy)
PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_"}
FIGURES = [
    "params", "bse", "pvalues", "nobs", "df_resid", "objective", "scale", "fittedvalues", "resid",
    "robust_weights", "breakpoints", "curve", "edf", "lam", "knots", "location_params",
    "scale_params",
]  # fmt: skip
# A result from a Dask DataFrame is saved without its rows.
OF_ROWS = {"fittedvalues", "resid", "robust_weights"}


def programs(version):
    """Return the module that was written against that release."""
    major, minor, _ = version.split(".")
    return importlib.import_module(f"tests.released.programs_{major}_{minor}")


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


def _ahead(res, new):
    """Return forecasts that take no simulation, which numpy's random streams could alter."""
    if isinstance(res.model, rq.CAViaR):
        return res.forecast(1)
    if isinstance(res.model, rq.QuantileProjection):
        return res.forecast()
    exog = new[["z"]].reset_index(drop=True) if res.model.formula else None
    options = {"method": "plugin"} if hasattr(res, "simulate") else {}
    return res.forecast(3, exog=exog, **options)


def figures(res, rows=True):
    """Return what a user can read off a result; ``rows`` if it holds the training rows."""
    new = frame()[:3].assign(site=[0, 7, 59])
    new[["y.L0", "y.L1"]] = 6.0, 7.0
    names = [name for name in FIGURES if rows or name not in OF_ROWS]
    found = {name: getattr(res, name) for name in names if hasattr(res, name)}
    if hasattr(res, "cov_params") and "bse" in found:
        found["cov_params"] = np.asarray(res.cov_params())[:, :4]
    if hasattr(res, "effects"):
        found |= {f"effects of {name}": values for name, values in res.effects.items()}
    if hasattr(res, "forecast"):
        found["forecast"] = _ahead(res, new)
    elif res.model.formula and hasattr(res, "predict"):
        found["new rows"] = res.predict(new)
    elif res.model.formula and hasattr(res, "quantile"):
        found["new rows"] = res.quantile(new, 0.3)
    return {name: plain(value) for name, value in found.items()}


def figures_of_pickle(name, value):
    """Return what a user can get from a model, a bootstrap or a backtest."""
    if name.startswith("bootstrap"):
        found = {"draws": value.draws, "table": value.summary_frame()}
        found["bca"] = value.conf_int(method="bca")
    elif name.startswith("backtest"):
        found = {"table": value.summary_frame()[["pinball", "coverage"]]}
        if hasattr(value, "forecasts"):
            found |= {"forecasts": value.forecasts, "actual": value.actual}
    else:
        options = {"lam": 0.05} if isinstance(value, rq.LassoQuantReg) else {}
        res = value.fit(**options)
        found = {key: getattr(res, key) for key in ("params", "fittedvalues") if hasattr(res, key)}
    return {key: plain(figure) for key, figure in found.items()}


def _write(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    folder = Path(__file__).parent / rq.__version__
    folder.mkdir()
    warnings.simplefilter("ignore", rq.RobustQuantWarning)
    program = programs(rq.__version__)
    _write(folder / "interface.json", {k: interface(v) for k, v in program.objects().items()})
    results = program.results()
    found = {name: figures(res, not name.startswith("partition")) for name, res in results.items()}
    _write(folder / "figures.json", found)
    for name, res in results.items():
        res.save(folder / f"{name}.rq")
    pickles = program.pickles()
    for name, value in pickles.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    _write(folder / "pickles.json", {k: figures_of_pickle(k, v) for k, v in pickles.items()})
    _write(folder / "libraries.json", {one.__name__: one.__version__ for one in LIBRARIES})


if __name__ == "__main__":
    main()
