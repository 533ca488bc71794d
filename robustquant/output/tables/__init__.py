"""Tables as text, HTML, LaTeX and Markdown. Knows nothing of models."""

from robustquant.output.tables.escapes import Latex
from robustquant.output.tables.numbers import (
    column,
    common_format,
    fixed,
    number,
    p_value,
    small_p_value,
    without_noise,
)
from robustquant.output.tables.summary import ForPaper, Printable, Summary
from robustquant.output.tables.table import FactTable, Table

__all__ = [
    "FactTable",
    "ForPaper",
    "Latex",
    "Printable",
    "Summary",
    "Table",
    "column",
    "common_format",
    "fixed",
    "number",
    "p_value",
    "small_p_value",
    "without_noise",
]
