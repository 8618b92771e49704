"""The smoothed downscaler's sampler, on data simulated from its own priors."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pipelines.models.smooth import SmoothDownscaler
from pipelines.models.smooth.state import SmoothState
from pipelines.sampling.priors import Gamma
from pipelines.sampling.split_hamiltonian import SplitHamiltonian
from tests.calibration.coverage import assert_covers
from tests.calibration.ranks import LEVEL, calibration_p_value
from tests.smooth_oracle import PHI_Q, PSI, DenseWeights
from tests.synthetic import fitted, predictive_draws, random_gridded, random_places, targets_at, training

PRIORS = {
    "beta": {"variance": 4},
    "sigma2": {"shape": 6, "scale": 0.1},
    "A": {"mean": -2, "variance": 0.2},
    "phi": {"shape": 2, "rate": 1},
    "sigma2_Q": {"shape": 3, "rate": 1},
}
MODEL = SmoothDownscaler(priors=PRIORS, centre=False, psi=PSI, phi_Q=PHI_Q)


class World:
    """A rough field and little noise, so that the readings do inform Q. The first `count` places train."""

    def __init__(self, count, held_out=0, shape=(8, 8)):
        rng = np.random.default_rng(1)
        self.gridded = random_gridded(rng, shape, smoothing=0.7)
        places = random_places(rng, self.gridded, count + held_out)
        self.sites, self.held_out = (
            targets_at(self.gridded, places.longitude[part], places.latitude[part])
            for part in (slice(count), slice(count, None))
        )
        self.weights = DenseWeights(self.gridded, places, np.unique(self.sites.cell))
        distances = cdist(places.positions_km, places.positions_km)
        self.distances = distances / distances[:count, :count].max()

    def prior_draw(self, rng):
        at = {"beta0": rng.normal(0, 2), "beta1": rng.normal(0, 2), "sigma2": 0.1 / rng.gamma(6)}
        at |= {"A11": np.exp(rng.normal(-2, 0.2**0.5)), "phi0": rng.gamma(2), "sigma2_Q": rng.gamma(3)}
        root = np.linalg.cholesky(np.exp(-at["phi0"] * self.distances))
        return at | {
            "w0": root @ rng.normal(size=len(root)),
            "Q": self.weights.draw_knots(rng, at["sigma2_Q"]),
        }

    def mean(self, at):
        return at["beta0"] + at["beta1"] * self.weights.regressor(at["Q"]) + at["A11"] * at["w0"]

    def readings(self, rng, at):
        return rng.normal(self.mean(at), np.sqrt(at["sigma2"]))

    def summaries(self, at, readings):
        scalars = {name: at[name] for name in ("beta0", "beta1", "sigma2", "A11", "phi0", "sigma2_Q")}
        misfit = np.sum((readings - self.mean(at)) ** 2) / at["sigma2"]
        return scalars | {
            "Q": at["Q"][0],
            "size of Q": at["Q"] @ at["Q"],
            "w0": at["w0"][0],
            "misfit": misfit,
        }


def geweke_p_value(chains, length):
    """Alternate new readings with the model's updates: each chain must end at a draw from the prior."""
    world, rng = World(8), np.random.default_rng(2)
    reference = [world.summaries(at, world.readings(rng, at)) for at in map(world.prior_draw, [rng] * 2000)]
    reference = {name: np.array([each[name] for each in reference]) for name in reference[0]}
    problem, weights = MODEL.problem(training(world.gridded, world.sites, np.zeros(8)))

    def replicate(rng):
        at, scores = world.prior_draw(rng), rng.standard_normal(len(weights.knots.cells) + 1)
        at["Q"] = weights.at_knots(scores)
        for _ in range(length):
            problem.response[:] = world.readings(rng, at)
            state, point = SmoothState(problem, weights, rng), problem.scalars.pack(at)
            state.move_to(scores, weights.regressor(scores))
            density = state.log_density(point)
            state.keep()
            for candidate_step in rng.normal(0, 0.5, (10, len(point))):
                if np.log(rng.random()) < (proposed := state.log_density(point + candidate_step)) - density:
                    point, density = point + candidate_step, proposed
                    state.keep()
            state.sweep(rng, point, True)
            state.log_density(point)
            state.keep()
            scores, at = state.scores, state.sweep(rng, point, True)
        return world.summaries(at, problem.response), reference

    return calibration_p_value(replicate, chains)


def test_gewekes_test_passes():
    assert geweke_p_value(120, 4) > LEVEL


def test_gewekes_test_fails_without_a_jacobian(monkeypatch):
    right = Gamma.log_density_of_log
    monkeypatch.setattr(Gamma, "log_density_of_log", lambda prior, value: right(prior, value) - value)
    assert geweke_p_value(120, 4) < LEVEL


def test_gewekes_test_fails_without_the_latent_fields_prior(monkeypatch):
    def without_prior(mover, rng, position, gradient):
        return position + 0.3 * rng.standard_normal(len(position)), 0.0

    monkeypatch.setattr(SplitHamiltonian, "propose", without_prior)
    assert geweke_p_value(100, 12) < LEVEL


@pytest.mark.long
def test_gewekes_test_passes_at_length():
    assert geweke_p_value(600, 6) > LEVEL


@pytest.mark.long
def test_whole_fits_rank_the_truth_uniformly():
    world = World(8)

    def replicate(rng):
        truth = world.prior_draw(rng)
        readings = world.readings(rng, truth)
        data = training(world.gridded, world.sites, readings)
        fit = fitted(MODEL, data, seed=(rng.random(),), chains=2, target_ess=40, max_draws=150).fit
        draws = {name: fit.draws(name) for name in truth}
        rows = [world.summaries({n: draws[n][row] for n in draws}, readings) for row in range(fit.draw_count)]
        return world.summaries(truth, readings), {n: np.array([row[n] for row in rows]) for n in rows[0]}

    assert calibration_p_value(replicate, 50, chains=2) > LEVEL


@pytest.mark.parametrize("count", [4, pytest.param(80, marks=pytest.mark.long)])
def test_intervals_cover_held_out_sites(count):
    world, rng, worlds = World(30, 200, (20, 20)), np.random.default_rng(4), []
    for _ in range(count):
        readings = world.readings(rng, world.prior_draw(rng))
        data = training(world.gridded, world.sites, readings[:30])
        fit = fitted(MODEL, data, chains=2, target_ess=40, max_draws=150)
        worlds.append((predictive_draws(fit, world.held_out)[0], readings[30:]))
    assert_covers(worlds)
