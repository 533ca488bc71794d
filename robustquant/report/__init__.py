"""Tables as text, HTML, LaTeX and Markdown. Knows nothing of models."""

from robustquant.report.numbers import fixed, number, p_value
from robustquant.report.summary import Printable, Summary
from robustquant.report.table import FactTable, Table

__all__ = ["FactTable", "Printable", "Summary", "Table", "fixed", "number", "p_value"]
