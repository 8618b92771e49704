"""The rank test itself, on chains whose answer is known."""

import numpy as np

from tests.calibration.ranks import LEVEL, calibration_p_value


def sticky_chains(sd):
    """Exact for a standard normal truth if `sd` is 1. Like a Metropolis chain, each moves on one step in three."""

    def replicate(rng):
        visited = np.cumsum(rng.random((2, 60)) < 1 / 3, axis=1)
        draws = np.take_along_axis(rng.normal(0, sd, (2, 61)), visited, axis=1)
        return {"x": rng.normal()}, {"x": draws.ravel()}

    return replicate


def test_an_exact_sampler_that_mixes_slowly_passes_only_if_it_is_thinned():
    assert calibration_p_value(sticky_chains(1), 4000) < LEVEL
    assert calibration_p_value(sticky_chains(1), 4000, chains=2) > LEVEL


def test_draws_that_are_too_narrow_fail_though_they_are_thinned():
    assert calibration_p_value(sticky_chains(0.8), 400, chains=2) < LEVEL
