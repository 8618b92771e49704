from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pipelines.models.downscaler import DLfuse
from pipelines.models.downscaler.state import DownscalerState
from tests import downscaler_oracle as oracle
from tests.synthetic import random_gridded, random_places, training


def test_the_tow_pays_what_the_fields_prior_asks():
    rng = np.random.default_rng(3)
    gridded = random_gridded(rng, (7, 7))
    sites, rates = random_places(rng, gridded, 12), rng.normal(size=(2, 12))
    problem = replace(DLfuse().problem(training(gridded, sites, rng.normal(size=12))), tow_rates=rates)
    p = {"sigma2": 0.3, "A11": 0.8, "A21": -0.4, "A22": 0.5, "phi0": 2.0, "phi1": 5.0}
    state = DownscalerState(problem, rng)
    state.log_density(problem.scalars.pack(p))
    state.keep()
    fields = state._draw_effects(rng)[2]
    tow = state._tow(fields)

    distances = oracle.chords(sites.longitude, sites.latitude)
    first, second = (np.exp(-p[name] * distances / distances.max()) for name in ("phi0", "phi1"))
    prior = stats.multivariate_normal(
        cov=np.block([[0.64 * first, -0.32 * first], [-0.32 * first, 0.16 * first + 0.25 * second]])
    )
    local = np.r_[0.8 * fields[0], -0.4 * fields[0] + 0.5 * fields[1]]
    for step in (-0.7, 0.2):
        cost = prior.logpdf(local) - prior.logpdf(local + step * rates.ravel())
        assert step * tow.pull + step**2 * tow.curvature / 2 == pytest.approx(cost, rel=1e-4)
