"""Write absorbed.json: least squares with absorbed effects, on the panel of tests/helpers.py.

Run from the repository's root, with pyfixest installed: python -m tests.reference.absorbed
"""

import json
from itertools import product
from pathlib import Path

from tests.helpers import panel

FACTORS = ["id", "id + year", "id + year + firm", "firm + id"]
COVARIANCES = {
    "nonrobust": "iid",
    "HC1": "hetero",
    "id": {"CRV1": "id"},
    "year": {"CRV1": "year"},
    "region": {"CRV1": "region"},
    "id+year": {"CRV1": "id+year"},
}


def main():
    import pyfixest

    cases = []
    for factors, weights in product(FACTORS, [None, "w"]):
        formula = f"y ~ x + z | {factors}"
        options = {"weights": weights, "fixef_rm": "singleton", "fixef_tol": 1e-13}
        fits = {k: pyfixest.feols(formula, panel(), v, **options) for k, v in COVARIANCES.items()}
        fit = fits["id"]
        errors = {name: one.se().tolist() for name, one in fits.items()}
        found = {"params": fit.coef().tolist(), "pvalues": fit.pvalue().tolist(), "errors": errors}
        cases.append({"formula": formula, "weights": weights, "nobs": len(fit.resid()), **found})
    text = json.dumps({"pyfixest": pyfixest.__version__, "cases": cases}, indent=1)
    Path(__file__).with_suffix(".json").write_text(text + "\n")


if __name__ == "__main__":
    main()
