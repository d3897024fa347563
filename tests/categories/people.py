"""A table about people, with a known graph."""

import numpy as np
import pandas as pd

REGIONS = {"north": 0.0, "south": 1.0, "@e=st": -0.7, "west, far": 0.0}  # each one's effect on pay
SCHOOLS = {"low": 0.0, "mid": 0.5, "high": 1.0}


def people(rows=1500, seed=0):
    """Region, school and sex act on pay, and pay on rent. Region and school are associated."""
    rng = np.random.default_rng(seed)
    region = rng.choice(4, rows, p=[0.4, 0.3, 0.2, 0.1])
    school = np.where(rng.random(rows) < 0.5, region % 3, rng.choice(3, rows))
    table = pd.DataFrame(
        {
            "region": np.array([*REGIONS])[region],
            "school": np.array([*SCHOOLS])[school],
            "sex": rng.choice(["F", "M"], rows),
        }
    )
    pay = table.region.map(REGIONS) + table.school.map(SCHOOLS) + 0.6 * (table.sex == "M")
    pay += rng.laplace(size=rows)
    return table.assign(pay=pay, rent=0.7 * pay + rng.uniform(-2, 2, rows))
