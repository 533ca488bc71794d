"""Write event_studies.json: pyfixest's fits with i(), unit trends and collinear columns.

Run from the project's root, with pyfixest installed: python -m tests.reference.event_studies
"""

import json
import warnings

import numpy as np
import pandas as pd

from tests.helpers import REFERENCE

#: Our formula, and pyfixest's if it differs.
FORMULAS = {
    "y ~ i(year, treat, ref=2005) + x | id + year": None,
    "y ~ i(event, ref=-1) | id + year": None,
    "y ~ i(year, x) | id": None,
    "y ~ x + i(year)": None,
    "y ~ i(year, treat) | id + year": None,
    "y ~ post + C(id):year | id + year": "y ~ post + i(id, year) | id + year",
    "y ~ i(year, treat, ref=2005) + i(id, year) | id + year": None,
}


def staggered():
    """An unbalanced panel of 40 units, of which some are treated from 2004 or 2006 on."""
    k = np.arange(1, 401)
    data = pd.DataFrame({"id": (k - 1) // 10, "year": 2000 + (k - 1) % 10})
    data["x"] = (k * k * np.sqrt(2)) % 1
    data["treat"] = (data.id % 3 > 0) * 1
    data["event"] = (data.year - 2002 - 2 * (data.id % 3)).where(data.treat == 1, -1)
    data["post"] = (data.event >= 0) * 1
    noise = (k * k * np.sqrt(13)) % 1
    data["y"] = data.id % 7 + data.year % 4 + data.x + data.post * (1 + data.event / 4) + noise
    return data[k % 11 > 0]


if __name__ == "__main__":
    import pyfixest

    warnings.simplefilter("ignore")
    found = {}
    for ours, theirs in FORMULAS.items():
        fit = pyfixest.feols(theirs or ours, staggered(), vcov={"CRV1": "id"}, fixef_tol=1e-12)
        found[ours] = {"params": fit.coef().to_dict(), "bse": fit.se().to_dict()}
    (REFERENCE / "event_studies.json").write_text(json.dumps(found, indent=1) + "\n")
