"""Install a wheel, an sdist and the git URL into empty environments, and run the README example."""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
# What needs packaged data or a lazy import, and must work without any extra.
MORE = """
sets = {name: getattr(rq.datasets, name)() for name in rq.datasets.__all__}
rq.qadf(sets["load_sunspots"]["sunspots"]).summary()
rq.MMEstimator("y ~ x1 + x2 + x3", sets["load_hbk"]).fit().outlier_map().summary()
rq.OLS("y ~ x1", sets["load_hbk"]).fit().summary()
"""


def main():
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        build = [sys.executable, "-m", "build", "--outdir", scratch, ROOT]
        subprocess.run(build, check=True, capture_output=True)
        sources = [*scratch.glob("*.whl"), *scratch.glob("*.tar.gz"), f"git+{ROOT.as_uri()}"]
        for number, source in enumerate(sources):
            venv.create(scratch / str(number), with_pip=True)
            python = scratch / str(number) / "bin" / "python"
            subprocess.run([python, "-m", "pip", "install", "-q", source], check=True)
            shown = subprocess.check_output([python, "-c", EXAMPLE + MORE], cwd=scratch, text=True)
            if "81.4822" not in shown:
                sys.exit(f"The example printed something else from {source}:\n{shown}")
            print("works:", source)


if __name__ == "__main__":
    main()
