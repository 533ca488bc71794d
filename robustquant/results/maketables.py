"""The protocol by which maketables reads a result."""

from __future__ import annotations

import sys
from typing import ClassVar

import pandas as pd

from robustquant.inference import Inference
from robustquant.results.fitted import Fitted
from robustquant.results.wording import Errors

_STATISTICS = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "pseudo_r2": "prsquared",
    "rmse": "root_mse",
    "ll": "llf",
}


def come_before_statsmodels() -> None:
    """Have maketables, if it is in use, read our results by its plug-in protocol.

    It would otherwise take anything with ``params``, ``bse`` and ``pvalues`` for a result of
    statsmodels, and its public ``register_extractor`` only appends to its list.
    """
    extractors = sys.modules.get("maketables.extractors")
    registry = getattr(extractors, "_EXTRACTOR_REGISTRY", None)
    plugin = getattr(extractors, "PluginExtractor", None)
    if registry and plugin and not isinstance(registry[0], plugin):
        registry.insert(0, plugin())


class MakeTables(Fitted):
    """A single fit with a table of coefficients."""

    _inference: Inference
    _level_name: ClassVar[str]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.summary_frame().set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    @property
    def __maketables_depvar__(self) -> str:
        return self._design.response

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        clusters = Errors.of(self._inference).clusters
        names = "+".join(name or "groups" for name, _ in clusters)
        return {"vcov_type": self.cov_type, "clustervar": names or None}

    @property
    def __maketables_fixef_string__(self) -> str | None:
        effects = self._design.effects
        return None if effects is None else "+".join(effects.factors.names)

    @property
    def __maketables_var_labels__(self) -> dict[str, str] | None:
        return dict(self._design.labels) or None

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"q": self._level_name, "n_clusters": "Clusters"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        keys = ("q", "N", "r2", "pseudo_r2")
        return [key for key in keys if self.__maketables_stat__(key) is not None]

    def __maketables_stat__(self, key: str) -> float | str | None:
        """Return a statistic, or None if the fit lacks it."""
        if key in ("n_clusters", "se_type"):
            errors = Errors.of(self._inference)
            names = self.__maketables_vcov_info__["clustervar"]
            if key == "se_type":
                return f"by: {names}" if errors.kind == "cluster" else errors.kind
            return min((count for _, count in errors.clusters), default=None)
        return getattr(self, _STATISTICS.get(key, key), None)
