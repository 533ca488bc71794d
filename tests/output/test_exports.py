"""Tables as files: LaTeX that fits its page, Word, Excel and CSV."""

import csv
import re
import shutil
import subprocess
import sys
from functools import cache

import docx
import numpy as np
import openpyxl
import pytest

import robustquant as rq
from robustquant.output.tables.notes import without_advice
from tests.helpers import sample

pytestmark = pytest.mark.filterwarnings("ignore::robustquant.InferenceWarning")
DATA = sample(400).assign(age=np.resize(["<65", "≥65", "α & β²"], 400))
SUFFIXES = [".tex", ".docx", ".xlsx", ".html", ".md", ".csv", ".txt"]


@cache
def fits(levels=5):
    formula = "y ~ x + I((20 * x)**2) + z + age"
    quantiles = rq.QuantReg(formula, DATA).fit(
        np.arange(1, levels + 1) / (levels + 1), cov_type="nid"
    )
    robust = rq.RLM(formula, DATA).fit()
    return {"OLS": rq.OLS(formula, DATA).fit(), "Robust": robust, "Quantiles": quantiles}


@cache
def tables():
    quantiles = fits()["Quantiles"]
    labels = {"x": "Years of completed schooling at sixteen", "z": rq.Latex("$z_{it}$", "z it")}
    return {
        "wages": rq.compare(fits(), labels=labels),
        "wide": rq.compare(fits(19), show="ci", test_levels=True),
        "long": rq.compare([rq.OLS("y ~ C(firm)", DATA).fit()] * 2),
        "summary": quantiles[0.5].summary(),
        "levels": quantiles.summary(stars=True),
        "influence": fits()["OLS"].get_influence(),
        "effects": quantiles.get_margeff(),
        "backtest": rq.QAR(DATA.y).backtest([0.1, 0.9], 300),
    }


@pytest.mark.parametrize("name", ["wages", "summary", "influence", "effects", "backtest"])
def test_every_table_is_saved_in_every_format(name, tmp_path):
    for suffix in SUFFIXES:
        path = tmp_path / f"table{suffix}"
        tables()[name].save(path, caption="Results")
        if suffix == ".docx":
            assert docx.Document(path).paragraphs[0].text == "Results"
        elif suffix == ".xlsx":
            assert openpyxl.load_workbook(path).active["A1"].value == "Results"
        else:
            assert "Results" in path.read_text(encoding="utf-8")


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs LaTeX")
@pytest.mark.parametrize(("caption", "size"), [(None, 10), ("R&D", 10), ("R&D", 12)])
def test_latex_compiles_inside_the_margins_of_an_article(caption, size, tmp_path):
    body = "\\clearpage\n".join(table.as_latex(caption) for table in tables().values())
    preamble = rf"\documentclass[{size}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text(preamble + body + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert re.findall(rb"Overfull.*", done.stdout) == []
    assert size > 10 or b"Float too large" not in done.stdout


def test_latex_has_a_caption_a_label_or_neither():
    table = tables()["wages"]
    whole = table.as_latex("R&D", "tab:r_d")
    assert whole.count(r"\toprule") == 1
    assert "\\caption{R\\&D}\n\\label{tab:r_d}" in whole
    assert "$z_{it}$" in whole
    assert r"$\geq$65" in whole
    assert "z it" in table.as_markdown()
    assert re.fullmatch(
        r"\\begin\{tabular\}.*\\end\{tabular\}", table.as_latex(fragment=True), re.S
    )
    with pytest.raises(ValueError, match="no caption"):
        table.as_latex("A", fragment=True)
    with pytest.raises(ValueError, match="key for"):
        table.as_latex(label="50%")


def test_a_wider_page_keeps_a_table_whole():
    table = rq.compare(fits(7), test_levels=True)
    assert table.as_latex().count(r"\toprule") > 1
    assert table.as_latex(width=470).count(r"\toprule") == 1


def test_a_fit_that_is_saved_as_a_table_warns(tmp_path):
    with pytest.warns(rq.DataWarning, match=r"summary\(\).save"):
        fits()["OLS"].save(tmp_path / "t.tex")


def test_word_and_excel_hold_the_cells_under_a_spanning_heading(tmp_path):
    table = rq.compare(fits(), labels={"x": "=1+1"}, extra_rows={"@Sample": ["+A1", "007", "-B2"]})
    expected = [[cell.strip() for cell in row] for row in table._exported().tables[0].under_spans]
    table.save(tmp_path / "t.docx")
    spans, *rows = docx.Document(tmp_path / "t.docx").tables[0].rows
    assert [cell.text for cell in spans.cells] == ["", "", "", *["Quantiles"] * 5]
    assert [[cell.text for cell in row.cells][1:] for row in rows] == [row[1:] for row in expected]
    table.save(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    cells = list(sheet.iter_rows(2, len(expected) + 1))
    assert [[cell.value or "" for cell in row] for row in cells] == expected
    assert {cell.data_type for row in cells for cell in row if cell.value} == {"s"}
    assert "D1:H1" in map(str, sheet.merged_cells.ranges)


def test_a_summary_has_numbers_in_excel(tmp_path):
    res = fits()["OLS"]
    res.summary().save(tmp_path / "t.xlsx")
    rows = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.values}
    assert rows["z"] == pytest.approx(res.params.z, abs=1e-4)


def test_csv_starts_with_its_header_and_has_no_error_that_reads_as_negative():
    res = fits()["OLS"]
    rows = list(csv.reader(rq.compare([res], terms=["z"]).as_csv().splitlines()))
    assert rows[0] == ["", "[1]"]
    assert rows[2] == ["", f"[{res.bse.z:.4f}]"]
    assert ["Standard errors are in brackets."] in rows


@pytest.mark.parametrize(
    ("module", "suffix", "package"),
    [("docx", "docx", "python-docx"), ("openpyxl", "xlsx", "openpyxl")],
)
def test_a_missing_library_is_named(module, suffix, package, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        tables()["wages"].save(tmp_path / f"t.{suffix}")


def test_an_unknown_format_or_folder_is_an_error(tmp_path):
    with pytest.raises(ValueError, match=r"\.docx.*t\.pdf"):
        tables()["wages"].save(tmp_path / "t.pdf")
    with pytest.raises(FileNotFoundError, match="no folder"):
        tables()["wages"].save(tmp_path / "none" / "t.tex")


@pytest.mark.parametrize(
    ("note", "kept"),
    [
        ("The errors of x are zero. Use cov_type='bootstrap'.", "The errors of x are zero."),
        ("The fits cross at 3 of the rows; see crossings().", "The fits cross at 3 of the rows."),
        ("At q=0.1, 0.9: cov_type='auto' chose 'bootstrap', since they failed.", ""),
        ("At q=0.1: The fit is perfect. Merge rare levels.", "At q=0.1: The fit is perfect."),
        ("Name has two spellings. Set them right.", "Name has two spellings."),
        ("For all measures at one level, write influence[0.5].summary().", ""),
    ],
)
def test_advice_is_left_out(note, kept):
    assert without_advice(note) == kept
