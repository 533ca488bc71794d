"""Draw the README's picture: python scripts/readme_picture.py"""

from pathlib import Path

import robustquant as rq

model = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel())
figure = model.fit(q=[0.1, 0.25, 0.5, 0.75, 0.9]).plot_fan()
figure.set_size_inches(6.4, 3.4)
figure.savefig(Path(__file__).parents[1] / "docs" / "engel.png", dpi=100)
