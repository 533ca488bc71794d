"""How the studies judge 95% intervals: by their coverage, width and power, and their warnings."""

import re
import warnings

import numpy as np

import robustquant as rq

#: In standard deviations of the estimate. An exact 5% test has a power of 80% against it.
ALTERNATIVE = 2.8
HEADER = ["Intervals", "Cover", "Width", "Power", "Warn", "Miss silently"]
HEADER += ["Remedy covers", "Its width", "Its power"]
#: A remedy is tried where at least this share of the fits warn.
OFTEN = 0.2


def heard(job):
    """Return a result, and the lines of the warnings on the way to it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = job()
    said = [str(w.message) for w in caught if issubclass(w.category, rq.RobustQuantWarning)]
    return found, [line for text in said for line in text.splitlines()]


def is_about(text, term):
    """Say whether a warning may concern a term."""
    listed = re.search("(?:errors|intervals) of (.*?) (are|may)", text)
    if not listed or re.search("all terms| more", listed[1]):
        return True
    return term in re.split(", | and ", listed[1])


def off_truth(estimates, limits, truth):
    """Return the estimates and both limits less the truth: three rows, and a column a term."""
    return np.vstack([estimates, np.transpose(limits)]) - np.asarray(truth)


def covered(samples):
    """Mark the samples and terms whose intervals hold the truth; ``samples`` are ``off_truth``."""
    _, lower, upper = np.moveaxis(samples, 1, 0)
    return (lower <= 1e-9) & (upper >= -1e-9)


def score(samples):
    """Return each term's coverage and power, in percent, and its width.

    The width is the median, over that of the fixed interval that just covers.
    """
    errors, lower, upper = np.moveaxis(samples, 1, 0)
    just_covers = 2 * np.nanquantile(np.abs(errors), 0.95, axis=0)
    widths = np.median(np.nan_to_num(upper - lower, nan=np.inf, posinf=np.inf), axis=0)
    away = ALTERNATIVE * np.nanstd(errors, axis=0)
    rejects = [(value < lower) | (upper < value) for value in (-away, away)]
    return {
        "covers": 100 * covered(samples).mean(axis=0),
        "width": widths / np.where(just_covers > 1e-9, just_covers, np.nan),
        "power": 100 * np.mean(rejects, axis=(0, 1)),
    }


def worst_term(draws):
    """Return the figures of ``HEADER``, each for the term that does worst in it.

    A draw is an ``off_truth``, the terms that it warned of, and a function for the remedy's.
    """
    samples, warned, remedies = zip(*draws, strict=True)
    warned = np.array(warned)

    def worst(found):
        scores = score(np.array(found))
        return scores["covers"].min(), scores["width"].max(), scores["power"].min()

    warns = warned.mean(axis=0).max()
    silent = (~covered(np.array(samples)) & ~warned).mean(axis=0).max()
    mended = worst([run() for run in remedies]) if warns >= OFTEN else [np.nan] * 3
    return *worst(samples), 100 * warns, 100 * silent, *mended


def table(header, rows):
    """Return the lines of a table whose rows are a name and then figures."""
    lines = [f"| {' | '.join(header)} |", "|:--" + "|--:" * (len(header) - 1) + "|"]
    decimals = [2 if "width" in heading.lower() else 1 for heading in header[1:]]
    for name, *values in rows:
        pairs = zip(values, decimals, strict=True)
        cells = ["" if np.isnan(value) else f"{value:.{places}f}" for value, places in pairs]
        lines.append(f"| {' | '.join([name, *cells])} |")
    return lines
