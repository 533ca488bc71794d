"""The columns of a comparison, with their headings, and the coefficients that they share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from robustquant.data.terms import Terms, squeezed
from robustquant.exceptions import listing
from robustquant.output.tables.escapes import joined
from robustquant.output.tables.labels import term_of, variables_in
from robustquant.results.comparison.fits import Fit, read_fit
from robustquant.results.keyed import Keyed
from robustquant.results.levels import Levels
from robustquant.results.result import Result


@dataclass(frozen=True, eq=False)
class Column:
    """One fit, and where it stands."""

    fit: Fit
    heading: str
    #: The position of the result that it comes from, and that result's name if it has one.
    position: int
    name: str | None
    #: The fit at several levels that it is one of, if any.
    levels: Levels[Any] | None
    #: The heading that spans it, if any, and its own under that.
    span: str
    subheading: str


def _parts(result: object, path: str = "") -> Iterator[tuple[Any, str, Levels[Any] | None]]:
    """Yield each single fit of a result, with its horizon and level, and the levels beside it."""
    if isinstance(result, Keyed) and hasattr(result, "horizons"):
        for horizon, fits in zip(result.horizons, result, strict=True):
            yield from _parts(fits, f" h={horizon}")
    elif isinstance(result, Levels):
        for q, fit in zip(result.q, result, strict=True):
            yield fit, f"{path} q={q:g}", result
    else:
        yield result, path, None


def _listed(results: Any) -> list[Any]:
    if hasattr(results, "all_fitted_models"):  # pyfixest's several fits
        results = results.to_list()
    listed = list(results) if isinstance(results, list | tuple) else [results]
    if not listed:
        raise ValueError("There are no results to compare.")
    return listed


def _as_text(name: object) -> str:
    return name if isinstance(name, str) else str(name)


def read_columns(results: Any, names: Sequence[str] | None) -> list[Column]:
    """Give each result, and each level of one, a heading."""
    if names is not None and (not hasattr(names, "__iter__") or isinstance(names, Result)):
        raise TypeError("Put the results in a list or a dict, as in compare([a, b]).")
    if isinstance(results, Mapping):
        names = names or list(results)
        results = list(results.values())
    listed = _listed(results)
    parts = [(k, *part) for k, result in enumerate(listed) for part in _parts(result)]
    if names is not None and len(names) not in (len(parts), len(listed)):
        raise ValueError(f"names has {len(names)} entries for {len(listed)} results.")
    columns = []
    for place, (k, result, which, levels) in enumerate(parts):
        fit = read_fit(result)
        if fit is None:
            kind = type(listed[k]).__name__
            raise TypeError(f"Item {k} ({kind}) is not a fit with one set of coefficients a level.")
        if names is not None and len(names) == len(parts):
            heading = _as_text(list(names)[place])
            columns.append(Column(fit, heading, k, None, levels, "", heading))
            continue
        outer, _, inner = which.rpartition(" ")
        if names is None:
            name = None
            if "q=" not in which and fit.figure("q") is not None:
                which += f" q={fit.figure('q'):g}"
            heading = f"({place + 1}){which}"
            span = outer.strip() or fit.method.capitalize()
            subheading = f"({place + 1}){which.removeprefix(outer)}"
        else:
            name = _as_text(list(names)[k])
            heading = name + which
            span = name + outer
            subheading = inner
        if not inner:
            span, subheading = "", heading
        columns.append(Column(fit, heading, k, name, levels, span, subheading))
    return columns


def name_columns(chosen: list[Column], columns: list[Column]) -> str:
    """Refer to some columns in a note, by a result's name where all of its columns are meant."""
    found = []
    for position in dict.fromkeys(column.position for column in chosen):
        own = [column for column in chosen if column.position == position]
        name = own[0].name
        if name is None:
            found += [column.heading.split(" q=")[0] for column in own]
        elif len(own) == sum(column.position == position for column in columns):
            found.append(name)
        else:
            places = [column.heading.removeprefix(name).strip() for column in own]
            found.append(name + f" ({listing(places, 12)})")
    return joined(", ", found)


def share_names(fits: list[Fit]) -> Terms:
    """Spell each coefficient alike in all fits, and list them with their terms and variables."""
    spellings: dict[str, str] = {}
    has_intercept = any("Intercept" in fit.estimates.index for fit in fits)
    for fit in fits:
        if has_intercept and "Intercept" not in fit.estimates.index:
            fit.estimates = fit.estimates.rename({"const": "Intercept"})
        own = {name: name for name in fit.estimates.index}
        if len(set(map(squeezed, own))) == len(own):
            own = {name: spellings.setdefault(squeezed(name), name) for name in own}
        fit.estimates = fit.estimates.rename(own)
    found = {name: _origin(name) for fit in fits for name in fit.estimates.index}
    for terms in filter(None, (fit.terms for fit in fits)):
        origins = zip(terms.names, zip(terms.terms, terms.variables, strict=True), strict=True)
        found |= {name: origin for name, origin in origins if name in found}
    return Terms(
        list(found), [term for term, _ in found.values()], [own for _, own in found.values()]
    )


def _origin(name: str) -> tuple[str, frozenset[str]]:
    """Read the term and its variables off the name of another package's coefficient."""
    return term_of(name), frozenset(variables_in(term_of(name)))
