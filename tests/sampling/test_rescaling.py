import numpy as np
import pytest
from scipy import stats

from pipelines.sampling.rescaling import Rescaling

LAW = stats.norm(0.5, 1)


class Normal:
    has_latents = False

    def log_density(self, point):
        self.last = point[-1]
        return -((point[-1] - 0.5) ** 2) / 2

    def keep(self):
        self.kept = self.last

    def sweep(self, rng, point, recording):
        return {"x": self.kept}


def test_the_move_alone_finds_both_signs_in_proportion():
    rng, state, point = np.random.default_rng(0), Rescaling(Normal(), 1), np.array([7.0, 3.0])
    state.log_density(point)
    state.keep()
    draws = np.array([state.sweep(rng, point, True)["x"] for _ in range(20_000)])
    assert point.tolist() == [7.0, draws[-1]]
    at = np.array([-1, 0, 0.3, 1, 2])
    assert (draws[:, None] < at).mean(axis=0) == pytest.approx(LAW.cdf(at), abs=0.025)
