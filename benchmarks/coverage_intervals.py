"""One cell of the coverage study: a method's 95% intervals on samples from a design."""

import zlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from coverage_designs import DESIGNS, REGULAR, kind_of, real
from scipy import stats
from scoring import OFTEN, covered, heard, is_about, off_truth, score

import robustquant as rq
from robustquant.models.quantile.linear import estimator

DRAWS = 119
# The designs have no outliers in x, so a short search finds what a long one would.
SUBSETS = 25
MOST_SAMPLES = 2000


@dataclass(frozen=True)
class Method:
    name: str
    model: type
    q: float | None = None
    #: Passed to ``fit``; keys of ``cov_kwds`` and of ``conf_int`` follow.
    fit: dict = field(default_factory=dict)
    keywords: dict = field(default_factory=dict)
    #: By default the fit's own.
    interval: str | None = None

    def run(self, sample, seed=0):
        """Return the estimates of the sample's terms, and their limits."""
        estimator._AUTO_DRAWS = DRAWS  # noqa: SLF001
        options = sample.errors | self.fit | ({} if self.q is None else {"q": self.q})
        keywords = options.get("cov_kwds", {}) | self.keywords
        if options.get("cov_type") == "bootstrap":
            blocks = sample.errors.get("cov_type") == "hac"
            keywords = {
                "reps": DRAWS,
                "seed": seed,
                "method": "block" if blocks else None,
            } | keywords
        res = self.model(sample.y, sample.X, **sample.options).fit(
            **options | ({"cov_kwds": keywords} if keywords else {})
        )
        terms = [res.model.exog_names.index(f"x{j}") for j in sample.terms]
        inference = res._inference  # noqa: SLF001
        estimates = res.params[terms]
        if self.interval == "rank":  # conf_int would search for the limits of every term
            return estimates, estimates[:, None] + inference.rank_margins(0.05, terms)
        # The third draw from either end of 119 stands for the 2.5% point of many.
        percentile = (self.interval or inference.intervals) == "percentile"
        named = {} if self.interval is None else {"method": self.interval}
        return estimates, res.conf_int(4 / (DRAWS - 1) if percentile else 0.05, **named)[terms]


@cache
def _location(model, q):
    normal = stats.norm.ppf((np.arange(20_001) + 0.5) / 20_001)
    return 0.0 if q is None else model(normal, np.ones(len(normal))).fit(q).params[0]


@cache
def _population(model, q, name):
    return model(*real(name)[:2]).fit(*[q] * (q is not None)).params


def truth(method, sample):
    if sample.population:
        return _population(method.model, method.q, sample.population)[list(sample.terms)]
    return sample.spread and sample.spread * _location(method.model, method.q)


def outcome(method, sample, seed):
    """Return the estimates and limits less the truth, and the warning about each term, if any."""
    found, said = heard(lambda: method.run(sample, seed))
    said = [text for text in said if "Raise subsets=" not in text]  # the study cuts the search
    said.sort(key=lambda text: "errors of" not in text)  # those that list terms come first
    about = [next((text for text in said if is_about(text, f"x{j}")), "") for j in sample.terms]
    return off_truth(*found, truth(method, sample)), about


_REMEDIES = {
    "MMEstimator": "MM",
    "cov_type='HC3'": "HC3",
    "method='rank'": "rank",
    "cov_type='sandwich'": "sandwich",
    "method='adjusted'": "adjusted",
    "weight_type=": "weight_type",
    "percentile": "percentile",
    "Absorb the factor": "absorb",
    "cov_type='bootstrap'": "percentile",
}


def follow(remedy, method, sample):
    """Return the method that a warning recommends, and change the sample if it says to."""
    parts = vars(method).copy()
    if remedy in ("rank", "adjusted"):
        parts["interval"] = remedy
    elif remedy == "percentile":
        parts |= {"fit": {"cov_type": "bootstrap"}, "keywords": {}, "interval": remedy}
    elif remedy == "sandwich":
        parts |= {"fit": method.fit | {"cov_type": "sandwich"}, "interval": "adjusted"}
    elif remedy == "HC3":
        parts["fit"] = {"cov_type": remedy}
    elif remedy == "MM":
        parts |= {"model": rq.MMEstimator, "fit": {"subsets": SUBSETS}, "interval": "adjusted"}
    elif remedy == "weight_type":
        sample.options["weight_type"] = "sampling"
    else:
        dummies = np.isin(sample.X, (0, 1)).all(axis=0) & (sample.X.mean(axis=0) < 0.2)
        dummies[list(sample.terms)] = False
        sample.options["absorb"] = sample.X[:, dummies] @ np.arange(1, dummies.sum() + 1)
        sample.terms = tuple(int((~dummies)[:j].sum()) for j in sample.terms)
        sample.X = sample.X[:, ~dummies]
    return Method(**parts)


def _undecided(percents, limits, count):
    """Whether a figure is within a standard error of one of its limits."""
    return any(
        abs(percent - limit) < np.sqrt(limit * (100 - limit) / count)
        for percent in percents
        for limit in limits
    )


def _tally(draw, count, undecided):
    """Draw ``count`` samples, and twice as many again while a figure is too close to call."""
    found = []
    while True:
        found += [draw(k) for k in range(len(found), max(count, 2 * len(found)))]
        samples, said = map(np.array, zip(*found, strict=True))
        if count < 500 or len(found) >= MOST_SAMPLES or not undecided(~covered(samples), said):
            return samples, said


def _advised(texts):
    """Return the remedy that these warnings name most often."""
    names = (next((name for key, name in _REMEDIES.items() if key in text), None) for text in texts)
    return Counter(names).most_common(1)[0][0]


def cell(design, method, count):
    """Return a row of figures for each of the design's terms."""

    def sample(k):
        return DESIGNS[design](np.random.default_rng([zlib.crc32(design.encode()), k]))

    def undecided(missed, said):
        regular = design in REGULAR and method.q != 0.95
        silent = missed & (said == "")
        if regular and _undecided(100 * missed.mean(axis=0), (3, 7), len(said)):
            return True
        return _undecided(100 * silent.mean(axis=0), [8], len(said))

    @cache
    def rerun(remedy, terms):
        def draw(k):
            drawn = sample(k)
            drawn.terms = terms or drawn.terms
            return outcome(follow(remedy, method, drawn), drawn, k)

        return score(_tally(draw, count, lambda *_: False)[0])

    samples, said = _tally(lambda k: outcome(method, sample(k), k), count, undecided)
    scores = score(samples)
    silent = ~covered(samples) & (said == "")
    rows = []
    for j, term in enumerate(sample(0).terms):
        texts = said[said[:, j] != "", j]
        remedy = _advised(texts) if len(texts) >= OFTEN * len(said) else None
        row = {"kind": kind_of(design), "design": design, "term": term, "method": method.name}
        row |= {"q": method.q or np.nan, "samples": len(said)}
        row |= {name: values[j] for name, values in scores.items()}
        row |= {"warns": 100 * len(texts) / len(said), "silent": 100 * silent[:, j].mean()}
        row["remedy"] = remedy
        if remedy is not None:
            alone = remedy in ("absorb", "rank")  # which are found term by term
            mended = rerun(remedy, (term,) if alone else ())
            row |= {f"remedy_{name}": values[0 if alone else j] for name, values in mended.items()}
        rows.append(row)
    return rows
