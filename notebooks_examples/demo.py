"""What `make demo` prints: three fits to real data."""

import robustquant as rq

engel = rq.QuantReg("foodexp ~ income", rq.datasets.load_engel())
print(engel.fit(q=0.5).summary(), end="\n\n")
print(engel.fit(q=[0.1, 0.25, 0.5, 0.75, 0.9]).summary(), end="\n\n")

stars = rq.MMEstimator("log_light ~ log_temperature", rq.datasets.load_stars())
print(stars.fit().summary())
