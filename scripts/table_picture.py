"""Typeset the first table of docs/tables.md into docs/tables/wages.png.

It needs the extra "docs", pdflatex and pdftoppm: python scripts/table_picture.py
"""

import re
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

DOCS = Path(__file__).parents[1] / "docs"
PREAMBLE = r"\documentclass{article}\usepackage{booktabs}\pagestyle{empty}\begin{document}"


def main():
    page = (DOCS / "tables.md").read_text(encoding="utf-8")
    example = {}
    exec(re.search(r"```\{code-cell\}\n(.*?)```", page, re.DOTALL)[1], example)
    source = PREAMBLE + example["table"].as_latex("Returns to schooling") + r"\end{document}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "wages.tex").write_text(source, encoding="utf-8")
        for command in ("pdflatex wages", "pdftoppm -r 220 -gray -singlefile -png wages.pdf wages"):
            subprocess.run(command.split(), cwd=folder, check=True, stdin=subprocess.DEVNULL)
        picture = Image.open(Path(folder, "wages.png")).convert("L")
    table = picture.crop(ImageOps.invert(picture).getbbox())
    ImageOps.expand(table, 20, "white").save(DOCS / "tables" / "wages.png", optimize=True)


if __name__ == "__main__":
    main()
