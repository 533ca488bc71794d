"""Arguments as other packages spell them: taken where they mean the same, or else explained."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from robustquant.options import suggestion

Function = TypeVar("Function", bound=Callable[..., Any])

_LEVEL = "The level is q, as in fit(q=0.9)."
_ERRORS = "Choose standard errors with fit(cov_type=...)."
_CLUSTERS = "Write fit(cov_type='cluster', cov_kwds={'groups': ...})."
_DRAWS = "Write fit(cov_type='bootstrap', cov_kwds={'reps': ..., 'seed': ...})."
_HINTS = {
    **dict.fromkeys(("tau", "taus", "q", "quantile", "quantiles", "expectile"), _LEVEL),
    **dict.fromkeys(("se", "vce", "vcov", "robust", "cov_type", "cov_kwds"), _ERRORS),
    **dict.fromkeys(("cluster", "clusters", "groups"), _CLUSTERS),
    **dict.fromkeys(("reps", "R", "seed", "random_state", "nboot"), _DRAWS),
    **dict.fromkeys(("weights", "sample_weight"), "Give weights= to the model, not to fit()."),
    **dict.fromkeys(("freq_weights", "var_weights"), "Give the model weights= and weight_type=."),
}


def tolerant(method: Function) -> Function:
    """Let a model's constructor take ``formula=``, and its ``fit`` ``_ignored_options``.

    Any other unknown keyword gets an error with a hint.
    """
    parameters = inspect.signature(method).parameters
    known = set(parameters) - {"self"}
    building = method.__name__ == "__init__"
    passes_on = any(one.kind is one.VAR_KEYWORD for one in parameters.values())

    @wraps(method)
    def call(self: Any, *args: Any, **options: Any) -> object:
        ignored = {} if building else self._ignored_options
        for name in ("vcov", "cov_type"):
            if isinstance(options.get(name), Mapping) and not building:
                raise TypeError(f"{name} takes no dict. {_as_clusters(options[name])}")
        for name in options.keys() - known:
            if building and name == "formula" and not args and "endog" not in options:
                args = (options.pop(name),)
            elif name in ignored:
                value = options.pop(name)
                if ignored[name] is not None and value != ignored[name]:
                    raise ValueError(f"Only {name}={ignored[name]!r} is offered; got {value!r}.")
            elif not passes_on:
                owner = type(self).__name__ if building else f"{type(self).__name__}.fit"
                hint = f" {_HINTS[name]}" if _applies(name, self) else suggestion(name, known)
                raise TypeError(f"{owner}() got an unexpected keyword argument {name!r}.{hint}")
        return method(self, *args, **options)

    return cast(Function, call)


def _as_clusters(vcov: Mapping[str, object]) -> str:
    """Spell pyfixest's ``{"CRV1": "firm + year"}`` our way."""
    ways = [way.strip() for way in str(next(iter(vcov.values()), "...")).split("+")]
    return _CLUSTERS.replace("...", repr(ways[0] if len(ways) == 1 else ways))


def _applies(name: str, model: Any) -> bool:
    needed = {_LEVEL: "q", _ERRORS: "cov_type", _CLUSTERS: "cov_type", _DRAWS: "cov_type"}
    wanted = needed.get(_HINTS.get(name, ""))
    return name in _HINTS and (not wanted or wanted in inspect.signature(model.fit).parameters)
