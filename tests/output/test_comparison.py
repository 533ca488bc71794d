"""The arguments of ``compare``, its notes, and other packages' results in it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import robustquant as rq
from robustquant.output.tables.labels import Labels
from tests.helpers import sample

pytestmark = pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
DATA = sample(600).assign(year=np.arange(600) % 5)
BY_FIRM = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
LEVELS = [0.25, 0.5, 0.75]


def ols(formula="y ~ x + z", data=DATA, **options):
    return rq.OLS(formula, data).fit(**options)


def table_data(report):
    return [row for table in report.tables for row in table.data]


def exported(table):
    """Return the rows of an exported table by their labels, and its notes."""
    report = table._exported()
    rows = {name: [cell.strip() for cell in cells] for name, *cells in table_data(report)}
    return rows, " ".join(report.notes)


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("I(x ** 2)", "Age squared"),
        ("np.log(x)", "log(Age)"),
        ("I(x / 10)", "Age / 10"),
        ("C(g, Treatment(reference='b'))[T.a]:x", "Group: a × Age"),
        ("g[T.c]", "Group: Third"),
        ("g[T.b]:z", "Second × z"),
        ("g[T.(0, 5]]:x", "Group: (0, 5] × Age"),
        ("g[T.12:30]", "Group: 12:30"),
        ("I(x > 2)[T.True]", "Age > 2"),
        ("bs(x, df=3)[1]", "bs(Age, df=3) [1]"),
        ("Q('odd name')", "Odd"),
        ("x.L2", "Age, lag 2"),
        ("g::b:x", "Group: b × Age"),
        ("const", "Constant"),
        ("xx", "xx"),
    ],
)
def test_a_label_reaches_every_term_that_reads_its_variable(name, label):
    given = {"x": "Age", "g": "Group", "g[c]": "Third", "g[T.b]": "Second", "odd name": "Odd"}
    assert Labels(given | {"Intercept": "Constant"}).in_words(name) == label


def test_labels_rename_rows_responses_effects_and_notes():
    fits = [ols("np.log(abs(y)) ~ x + I(x**2) | firm"), ols("y ~ x + g")]
    labels = {"x": "Age", "y": "Pay", "firm": "Employer", "unused": "?"}
    table = rq.compare(fits, labels=labels, drop="g")
    frame = table.as_frame()
    assert {"Age", "Age squared"} <= set(frame.index)
    assert frame.loc["Dep. Variable"].tolist() == ["log(abs(Pay))", "Pay"]
    assert frame.loc["Employer effects"].tolist() == ["Yes", "No"]
    assert frame.loc["Clusters"].tolist() == ["30", ""]
    assert "(1): standard errors are clustered by Employer (30 clusters)." in exported(table)[1]


@pytest.mark.parametrize("key", ["variable_labels", "column_names_to_labels"])
def test_the_frames_labels_are_exported_and_saved_and_printed_on_request(key):
    data = DATA.assign(k=DATA.year * 1.0)
    data.attrs = {key: {"x": "Age", "z": None}, "variable_value_labels": {"k": {1.0: "First"}}}
    res = pickle.loads(pickle.dumps(ols("y ~ x + z + C(k)", data)))
    for make in (res.summary, lambda **options: rq.compare([res], **options)):
        assert {"Age", "z", "k: First"} <= exported(make())[0].keys()
        assert "Age" not in str(make())
        assert "Age" in str(make(labels=True))
        assert {"x", "C(k)[T.1.0]"} <= exported(make(labels=False))[0].keys()
    assert "Effects on Pay" in res.get_margeff().summary(labels={"y": "Pay"}).as_markdown()
    assert "Age" in exported(res.get_margeff("overall", "x").summary())[0]
    assert "Age" in exported(rq.compare([smf.ols("y ~ x", data).fit()]))[0]


def test_labels_that_swap_two_names_are_applied_once():
    res = ols()
    rows = exported(rq.compare([res], labels={"x": "z", "z": "x"}, stars=False))[0]
    assert rows["z"] == [f"{res.params.x:.4f}"]


@pytest.mark.parametrize("given", ["terms", "labels"])
def test_summaries_and_plots_take_labels(given):
    res = rq.QuantReg("y ~ x + I(x**2)", DATA).fit(LEVELS)
    options = {given: {"x": "Age", "I(x**2)": "Curvature"}}
    for shown in (res, res[0.5], res.bootstrap(49), res.model.fit_process()):
        assert "Curvature" in str(shown.summary(**options))
    assert [ax.get_title() for ax in res.plot(**options).axes][-2:] == ["Age", "Curvature"]
    assert res.plot_fan(labels={"x": "Age"}).axes[0].get_xlabel() == "Age"
    assert res[0.5].plot(labels={"y": "Pay"}).axes[0].get_ylabel() == "Pay"


def test_a_summary_of_levels_takes_stars_and_xname():
    res = rq.QuantReg("y ~ x + z", DATA).fit(LEVELS)
    summary = res.summary(stars=[0.05], xname=["One", "Age", "Luck"], drop="z")
    assert [row[0] for row in summary.tables[1].rows[:4]] == ["One", "", "Age", ""]
    assert summary.tables[1].rows[2][1] == f"{res.params.loc['x', 0.25]:.4f}*"
    assert "*" not in str(res.summary())
    with pytest.raises(ValueError, match="xname has 2 names for 3"):
        res.summary(xname=["a", "b"])


def test_one_small_term_leaves_the_decimals_of_the_others():
    frame = rq.compare([ols("y ~ x + I(1000 * z)")], decimals=2, stars=False).as_frame()
    assert [len(frame.loc[name].item().split(".")[1]) for name in ("x", "I(1000 * z)")] == [2, 5]


def test_dummies_and_absorbed_effects_share_a_row():
    fits = [smf.ols("y ~ x + C(year)", DATA).fit(), ols("y ~ x | firm + year"), ols("y ~ x")]
    frame = rq.compare(fits, indicate={"Years": "C(year)"}).as_frame()
    assert frame.loc["Years"].tolist() == ["Yes", "Yes", "No"]
    assert frame.loc["firm effects"].tolist() == ["No", "Yes", "No"]
    assert not frame.index.str.contains("year").any()
    dropped = rq.compare(fits, drop="C(year)")
    assert exported(dropped)[0]["year effects"] == ["Yes", "Yes", "No"]
    assert dropped.as_frame().loc["Absorbed"].tolist() == ["", "firm, year", ""]


def test_dummies_count_however_they_are_spelt():
    fits = [ols("y ~ x + g"), ols("y ~ x + C(g)"), smf.ols("y ~ x + C(g, Sum)", DATA).fit(), ols()]
    frame = rq.compare(fits, indicate={"Groups": "C(g)"}).as_frame()
    assert frame.loc["Groups"].tolist() == ["Yes", "Yes", "Yes", "No"]
    assert not frame.index.str.contains(r"\[").any()


def test_the_footer_is_the_users():
    fits = {"Mean": ols(), "Levels": rq.QuantReg("y ~ x + z", DATA).fit([0.25, 0.75])}
    rows = {"Sample": ["All", "Men"], "Mean of y": [1.5, 2, None]}
    table = rq.compare(fits, stats={"adj_r2": "Fit", "N": "Rows"}, extra_rows=rows)
    footer = table.as_frame().iloc[6:]
    assert footer.index.tolist() == ["Sample", "Mean of y", "Fit", "Rows"]
    assert footer.loc["Sample"].tolist() == ["All", "Men", "Men"]
    assert footer.loc["Fit"].tolist() == [f"{fits['Mean'].rsquared_adj:.4f}", "", ""]
    assert list(exported(table)[0])[-4:] == footer.index.tolist()


def test_what_stands_under_an_estimate():
    res = rq.QuantReg("y ~ x + z", DATA).fit(cov_kwds={"intervals": "percentile", "reps": 99})
    low, high = res.conf_int().loc["z"]
    expected = {"t": f"({res.tvalues.z:.2f})", "p": f"({res.pvalues.z:.3f})"}
    for show, cell in (expected | {"ci": f"[{low:.4f}, {high:.4f}]"}).items():
        assert rq.compare([res], show=show).as_frame().iloc[5, 0] == cell


def test_levels_share_a_heading_and_a_test():
    res = rq.QuantReg("y ~ x + z", DATA).fit(LEVELS)
    table = rq.compare({"Mean": ols(), "Levels": res}, test_levels=True)
    expected = [f"{res.test_equal_slopes(term).pvalue:.3f}" for term in "xz"]
    assert table.as_frame()["Equal (p)"].tolist()[:6:2] == ["", *expected]
    assert r"& \multicolumn{4}{c}{Levels} \\" in table.as_latex()
    assert 'colspan="4"' in table.as_html()


def test_a_projection_has_a_heading_for_each_horizon():
    res = rq.QuantileProjection("y ~ x", DATA, horizons=[1, 4], target="mean").fit([0.25, 0.5])
    table = rq.compare({"Growth": res}, labels={"y": "GDP"})
    assert [label for label, _ in table.tables[0].span_runs] == ["", "Growth h=1", "Growth h=4"]
    assert "The dependent variable is GDP, h-period mean." in exported(table)[1]


def test_a_referee_gets_the_doubts_of_what_is_shown_and_no_advice():
    data = DATA.assign(rare=np.arange(600) < 4, other=np.arange(600) > 595)
    res = rq.QuantReg("y ~ x + rare + other", data).fit(0.9, cov_type="nid")
    table = rq.compare([res], labels={"rare": "Veteran"}, drop="other", notes=["Use with care."])
    notes = exported(table)[1]
    assert "The standard errors of Veteran are unreliable" in notes
    assert "conf_int" in str(table)
    assert "conf_int" in table._repr_html_()
    assert notes.endswith("Use with care.")
    for text in (table.as_latex(), table.as_html(), table.as_markdown(), table.as_csv()):
        assert "conf" not in text
        assert "T.True" not in text
    assert "unreliable" not in exported(rq.compare([res], terms=["x"]))[1]
    assert "Notes" not in rq.compare([res], notes=False).as_latex()


def test_a_mild_doubt_of_a_hidden_term_is_not_exported():
    res = ols("I(y + 0.9 * z**2 * np.sin(99 * x)) ~ x + z", sample(300))
    assert "errors of z may be too small" in exported(rq.compare([res]))[1]
    assert "too small" not in exported(rq.compare([res], drop="z"))[1]


def test_the_notes_name_the_clusters_and_count_the_draws():
    drawn = ols(cov_type="bootstrap", cov_kwds={"groups": DATA.firm, "reps": 49})
    for res in (drawn, pickle.loads(pickle.dumps(drawn))):
        for table in (res.summary(), rq.compare([res])):
            assert (
                "49 cluster bootstrap draws, clustered by firm (30 clusters)" in exported(table)[1]
            )


def assert_like_ours(fit, formula):
    """Another package's column has the figures and the notes of our fit of the same model."""
    stats = ["nobs", "r2", "within_r2"]
    rows, notes = exported(rq.compare([fit, ols(formula, **BY_FIRM)], decimals=3, stats=stats))
    for name in (
        "x",
        "x squared",
        "g: b",
        "Observations",
        "firm effects",
        "R-squared",
        "Within R-squared",
    ):
        assert rows[name][0] == rows[name][1], name
    assert "Estimation is by least squares. Standard errors are clustered by firm (30" in notes


def test_pyfixest():
    pyfixest = pytest.importorskip("pyfixest")
    formula = "y ~ x + I(x**2) + g | firm"
    assert_like_ours(pyfixest.feols(formula, DATA, vcov={"CRV1": "firm"}), formula)
    iv = pyfixest.feols("y ~ g | x ~ z", DATA, weights="w")
    notes = exported(rq.compare([iv]))[1]
    assert "two-stage least squares (weighted)" in notes
    assert "x instrumented by z" in notes
    assert rq.compare(pyfixest.feols("y + z ~ x", DATA)).as_frame().shape[1] == 2


def test_linearmodels():
    linearmodels = pytest.importorskip("linearmodels")
    panel = DATA.set_index(["firm", pd.Series(DATA.groupby("firm").cumcount(), name="t")])
    model = linearmodels.PanelOLS.from_formula("y ~ 1 + x + I(x**2) + g + EntityEffects", panel)
    fit = model.fit(cov_type="clustered", cluster_entity=True)
    assert_like_ours(fit, "y ~ x + I(x**2) + g | firm")
    iv = linearmodels.IV2SLS.from_formula("y ~ 1 + [x ~ I(x**2)]", DATA).fit()
    rows, notes = exported(rq.compare([iv], show="ci", stars=False))
    assert rows["x"] == [f"{iv.params.x:.4f}"]
    assert "two-stage least squares" in notes
    assert "x instrumented by x squared" in notes
    weighted = linearmodels.IV2SLS.from_formula("y ~ 1 + x", DATA, weights=DATA.w).fit()
    assert "by least squares (weighted)" in exported(rq.compare([weighted]))[1]


def test_maketables_shows_effects_level_clusters_and_labels():
    maketables = pytest.importorskip("maketables")
    data = DATA.copy()
    data.attrs["variable_labels"] = {"x": "Age"}
    frame = maketables.ETable(list(rq.QuantReg("y ~ x | firm", data).fit([0.25, 0.75]))).df
    rows = {label: list(cells) for (_, label), cells in frame.iterrows()}
    assert {"Age", "firm"} <= rows.keys()
    assert [float(cell) for cell in rows["Quantile"]] == [0.25, 0.75]


@pytest.mark.parametrize(
    ("call", "error", "hint"),
    [
        (lambda a: rq.compare(a, a), TypeError, r"compare\(\[a, b\]\)"),
        (lambda a: rq.compare(a, smf.ols("y ~ x", DATA).fit(), a), TypeError, r"compare\(\["),
        (lambda a: rq.compare([a], keep="x"), TypeError, "terms="),
        (lambda a: rq.compare([a], digits=2), TypeError, "decimals="),
        (lambda a: rq.compare([a]).to_latex(), AttributeError, r"as_latex\(\)"),
        (lambda a: a.to_latex(), AttributeError, r"summary\(\).as_latex\(\)"),
        (lambda a: a.get_margeff().to_excel("x"), AttributeError, "table.xlsx"),
        (lambda a: a.model.fit(seed=1), TypeError, "cov_kwds=.*'seed'"),
        (lambda a: a.model.fit(vcov={"CRV1": "firm"}), TypeError, "'groups': 'firm'"),
        (lambda a: rq.compare([a], stats=["nobz"]), ValueError, "Did you mean 'nobs'"),
        (lambda a: rq.compare([a], extra_rows={"S": [1, 2]}), ValueError, "2 values"),
        (lambda a: rq.compare([a], indicate={"S": "C(g)"}), ValueError, "indicate must be"),
        (lambda a: rq.compare([a], labels=["x"]), TypeError, "labels must be a dict"),
        (lambda a: rq.compare([a], test_levels=True), ValueError, "several levels"),
    ],
)
def test_a_guess_or_a_slip_is_told_our_spelling(call, error, hint):
    with pytest.raises(error, match=hint):
        call(rq.QuantReg("y ~ x", DATA).fit())
