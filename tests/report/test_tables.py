"""Summaries and comparisons, and our results inside other packages' tables."""

from html.parser import HTMLParser

import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import robustquant as rq
from robustquant.report import number
from tests.helpers import LINEAR, doubted, sample

DATA = sample()
AWKWARD = "<i>a&b_%$|*" + "long" * 20


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0.0000"), (-1.23456, "-1.2346"), (0.0012345, "0.00123"), (3e-9, "3.000e-09"),
     (1234567.89, "1234567.9"), (2e12, "2.000e+12"), (12345, "12,345"), (float("nan"), "nan")],
)  # fmt: skip
def test_numbers_keep_their_leading_digits(value, text):
    assert number(value) == text


def test_names_are_neither_cut_nor_read_as_markup():
    res = rq.QuantReg("y ~ g", DATA.replace({"g": {"a": "0", "b": AWKWARD}})).fit()
    for table in (res.summary(), rq.compare([res])):
        found, parser = [], HTMLParser()
        parser.handle_data = found.append
        parser.feed(table.as_html())
        assert AWKWARD in "".join(found) and AWKWARD in table.as_text()
        assert r"\<i\>a\&b\_%\$\|\*" in table.as_markdown()
    assert len({len(line) for line in str(res.summary().tables[1]).splitlines()}) == 1


def test_compare_mixes_families_levels_and_statsmodels():
    theirs, levels = smf.ols("y ~ x + z", DATA).fit(), rq.QuantReg("y ~ x", DATA).fit([0.25, 0.75])
    frame = rq.compare({"OLS": theirs, "QR": levels}, decimals=2).as_frame()
    assert frame.columns.tolist() == ["OLS", "QR q=0.25", "QR q=0.75"]
    assert frame.loc["z"].tolist() == [f"{theirs.params.z:.2f}***", "", ""]
    assert frame.iloc[3, 2] == f"({levels.bse.loc['x', 0.75]:.2f})"
    assert frame.loc["Observations"].tolist() == ["120"] * 3
    renamed = rq.compare([theirs], terms={"z": "Shock"}, stars=False).as_frame()
    assert renamed.iloc[0].name == "Shock" and "*" not in renamed.iloc[0, 0]


def test_compare_refuses_what_it_cannot_show():
    with pytest.raises(TypeError, match="not a fit with coefficients"):
        rq.compare([rq.OLS("y ~ x", DATA)])
    with pytest.raises(ValueError, match="2 entries for 1"):
        rq.compare([rq.OLS("y ~ x", DATA).fit()], ["a", "b"])


@doubted
def test_summary_col_and_maketables():
    fits = [model("y ~ x", DATA).fit() for model in LINEAR]
    theirs = summary_col(fits, stars=True, info_dict={"N": lambda res: res.nobs}).as_text()
    assert all(
        f"{res.params.x:.4f}***" in theirs and f"({res.bse.x:.4f})" in theirs for res in fits
    )
    table = pytest.importorskip("maketables").ETable(fits, coef_fmt="b:.4f (se:.4f)").df.to_string()
    assert all(f"{res.params.x:.4f}" in table and f"({res.bse.x:.4f})" in table for res in fits)
