from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

from pipelines.models.multi_spectral import MultiSpectral
from pipelines.models.multi_spectral.lasting import LastingCoordinates
from pipelines.models.multi_spectral.likelihood import Covariance, SpatialErrors
from pipelines.models.multi_spectral.priors import Coordinates
from pipelines.models.multi_spectral.state import SpectralState
from pipelines.models.multi_spectral.two_blocks import LastingState
from pipelines.sampling.hamiltonian import HamiltonianChain, Tuning
from tests.calibration.coverage import assert_covers
from tests.calibration.invariance import invariance_p_value
from tests.calibration.ranks import LEVEL, calibration_p_value
from tests.pollutant_problems import (
    all_days,
    coregionalised,
    gappy,
    gappy_training,
    network,
    scaled_distances,
    split,
)
from tests.synthetic import fitted, training

PRIORS = {
    "beta": {"variance": 1},
    "tau2": {"shape": 4, "scale": 2},
    "L": {"variance": 0.3},
    "log_L": {"mean": -0.5, "variance": 0.3},
}
MODEL = MultiSpectral(mean="linear", lasting=False, priors=PRIORS)
PATTERN = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])


class World:
    """Draws from the prior and the model, on one small network with fixed gaps."""

    def __init__(self):
        self.data = gappy_training(sites=6, days=3)
        design = MODEL.design(self.data)
        self.posterior = MODEL.posterior(self.data, design, design.readings())
        self.distances = scaled_distances(self.data.sites)

    def draw(self, rng):
        loadings = np.tril(rng.normal(0, 0.3**0.5, (3, 3)), -1) + np.diag(rng.lognormal(-0.5, 0.3**0.5, 3))
        covariance = Covariance(2 / rng.gamma(4, size=3), loadings, rng.uniform(4, 30))
        errors = coregionalised(rng, self.distances, 3, loadings, covariance.decay, covariance.noise)
        readings, coefficients = self.posterior.readings, rng.normal(size=(3, 2))
        columns = readings.columns.copy()
        columns[:, -1] += errors[self.data.readings] - readings.residuals(coefficients)
        return covariance, coefficients, readings._replace(columns=columns)

    def advance(self, rng, world):
        (noise, loadings, decay), coefficients, readings = world
        errors = SpatialErrors(readings, 3, self.distances)
        state = SpectralState(replace(self.posterior, readings=readings, errors=errors))
        chain = HamiltonianChain(rng, state, Tuning(np.full(10, -0.3), 0.5 * np.eye(10)))
        state.coefficients = coefficients
        chain.restart(self.scalars(noise, loadings, decay))
        for _ in range(3):
            chain.step(False)
        return self.posterior.coordinates.covariance(chain.scalars), state.coefficients, readings

    def scalars(self, noise, loadings, decay):
        sds = self.posterior.coordinates.sds
        loadings = loadings / sds[:, None]
        below = (loadings / loadings.diagonal())[np.tril_indices(3, -1)]
        return np.r_[np.log(noise / sds**2), np.log(loadings.diagonal()), below, ndtri((decay - 4) / 26)]

    def statistics(self, world):
        (noise, loadings, decay), coefficients, readings = world
        squares = np.bincount(readings.pollutant, readings.residuals(coefficients) ** 2)
        fit = squares / (noise + (loadings**2).sum(axis=1))
        return np.r_[noise, loadings[np.tril_indices(3)], decay, coefficients.ravel(), fit]

    def p_value(self, count):
        return invariance_p_value(self.draw, self.advance, self.statistics, count)


class LastingWorld(World):
    def __init__(self):
        super().__init__()
        self.lasting = LastingCoordinates(np.full(3, 3.0), PATTERN, MODEL.priors)

    def draw(self, rng):
        (covariance, coefficients, readings), scores = super().draw(rng), rng.normal(size=9)
        field, own, decay = self.lasting.covariance(scores)
        effects = coregionalised(rng, self.distances, 1, np.linalg.cholesky(field), decay, np.zeros(3))[:, 0]
        effects += np.linalg.cholesky(own) @ rng.normal(size=effects.shape)
        readings.columns[:, -1] += effects[readings.pollutant, readings.site]
        return covariance, coefficients, readings, scores, effects

    def advance(self, rng, world):
        covariance, coefficients, readings, scores, effects = world
        posterior = replace(
            self.posterior, readings=readings, errors=SpatialErrors(readings, 3, self.distances)
        )
        state = LastingState(posterior, self.lasting, scores, Tuning(np.zeros(9), np.eye(9)))
        state.coefficients, state.effects = coefficients, effects
        tuning = Tuning(np.full(10, -0.3), 0.5 * np.eye(10))
        chain = HamiltonianChain(rng, state, tuning, self.scalars(*covariance))
        for _ in range(3):
            chain.step(False)
        covariance = posterior.coordinates.covariance(chain.scalars)
        return covariance, state.coefficients, readings, state.lasting_scalars, state.effects

    def statistics(self, world):
        covariance, coefficients, readings, scores, effects = world
        columns, (field, own, _) = readings.columns.copy(), self.lasting.covariance(scores)
        columns[:, -1] -= effects[readings.pollutant, readings.site]
        daily = super().statistics((covariance, coefficients, readings._replace(columns=columns)))
        return np.r_[daily, scores, (effects**2).mean(axis=1) / (field + own).diagonal()]


@pytest.mark.parametrize("world", [World, LastingWorld])
@pytest.mark.parametrize("count", [150, pytest.param(1500, marks=pytest.mark.long)])
def test_the_sampler_keeps_the_joint_distribution(world, count):
    assert world().p_value(count) > LEVEL


def test_it_does_not_without_the_lasting_effects_prior(monkeypatch):
    monkeypatch.setattr(LastingCoordinates, "log_prior", lambda self, scores, at: (0.0, 0 * scores))
    assert LastingWorld().p_value(30) < LEVEL


def test_it_does_not_without_the_loadings_jacobian(monkeypatch):
    monkeypatch.setattr(Coordinates, "loadings_per_column", lambda self: np.zeros(3))
    assert World().p_value(100) < LEVEL


@pytest.mark.long
def test_whole_fits_with_their_tuning_are_calibrated():
    world = World()

    def replicate(rng):
        (noise, loadings, decay), coefficients, readings = world.draw(rng)
        values = world.data.values.copy()
        values[world.data.readings] = readings.columns[:, -1]
        data = replace(world.data, values=values)
        fit = fitted(MODEL, data, seed=(rng.random(),), chains=2, target_ess=30, max_draws=60).fit
        truth = {"tau2": noise[1], "L": loadings[2, 0], "phi": decay, "beta": coefficients[0, 1]}
        entries = {"tau2": (1,), "L": (2, 0), "phi": (), "beta": (0, 0)}
        return truth, {name: fit.draws(name)[:, *at] for name, at in entries.items()}

    assert calibration_p_value(replicate, 40, chains=2) > LEVEL


def two_pollutants(seed, correlation, sites, days):
    rng = np.random.default_rng(seed)
    gridded, places, model = network(rng, 2, sites, days)
    loadings = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    errors = coregionalised(rng, scaled_distances(places), days, loadings, 8, np.full(2, 0.05))
    return gridded, places, 1 + model + errors


@pytest.mark.parametrize("lasting", [False, True])
def test_intervals_at_held_out_sites_cover_days_and_the_periods_mean(lasting):
    """With and without monitors on the day. Each form has the truth that it assumes."""
    worlds = []
    for seed in range(2):
        rng, (gridded, places, values) = np.random.default_rng(seed), two_pollutants(seed, 0.7, 250, 10)
        loadings = 0.6 * np.linalg.cholesky([[1, 0.5], [0.5, 1]])
        values += lasting * coregionalised(rng, scaled_distances(places), 1, loadings, 10, np.full(2, 0.2))
        data, targets = split(gridded, places, gappy(rng, values), 40)
        fit = fitted(
            MultiSpectral(mean="linear", lasting=lasting), data, chains=2, target_ess=50, max_draws=100
        )
        worlds.append((all_days(fit, targets, 1000), values[..., 40:]))
    assert_covers(worlds)
    assert_covers([(draws.mean(axis=1), truth.mean(axis=1)) for draws, truth in worlds], detects=2)


def best_possible_error(places, readings, truth, correlation):
    """The mean absolute error of cokriging the second pollutant's errors, with the true parameters."""
    fields = np.kron([[1, correlation], [correlation, 1]], np.exp(-8 * scaled_distances(places)))
    by_day, seen = readings.transpose(1, 0, 2).reshape(len(truth), -1), np.isfinite(readings[:, 0]).ravel()
    weights = np.linalg.solve(
        fields[seen][:, seen] + 0.05 * np.eye(seen.sum()), fields[seen, -truth.shape[1] :]
    )
    return np.abs(by_day[:, seen] @ weights - truth).mean()


def test_a_sparse_pollutant_gains_from_a_dense_one_and_more_as_they_correlate():
    model, ratios = MultiSpectral(mean="linear", lasting=False), []
    for correlation in (0.3, 0.7, 0.95):
        gridded, places, values = two_pollutants(1, correlation, 90, 10)
        readings = values.copy()
        readings[0, :, 40:] = readings[1, :, 8:] = np.nan
        joint, targets = split(gridded, places, readings, 40)
        alone = split(replace(gridded, model={"b": gridded.model["b"]}), places, readings[1:], 8)[0]
        fits = [fitted(model, data, chains=2, target_ess=50, max_draws=50) for data in (joint, alone)]
        errors = [np.abs(all_days(fit, targets, 100)[-1].mean(axis=-1) - values[1, :, 40:]) for fit in fits]
        ratios.append(errors[0].mean() / errors[1].mean())
        means = 1 + np.array(
            [[places.predictors.lags(name, day)[:, 0] for day in joint.days] for name in "ab"]
        )
        best = best_possible_error(places, readings - means, (values - means)[1, :, 40:], correlation)
        assert errors[0].mean() < 1.1 * best
    assert ratios[0] > ratios[1] > ratios[2] and ratios[1] < 1


def disagreement(data, names, batched, **options):
    """How far the batches' fit is from the exact one: the largest shift of a mean in SDs, and factor on an SD."""
    models = MultiSpectral(**options), MultiSpectral(batch_days=3, **batched, **options)
    fits = [fitted(model, data, seed=(seed,), chains=2).fit for seed, model in enumerate(models)]
    assert fits[0].converged and fits[1].converged
    exact, consensus = (np.hstack([f.draws(name).reshape(f.draw_count, -1) for name in names]) for f in fits)
    exact, consensus = exact[:, exact.any(axis=0)], consensus[:, exact.any(axis=0)]
    shifts = np.abs(consensus.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    return shifts.max(), np.exp(np.abs(np.log(consensus.std(axis=0) / exact.std(axis=0))).max())


def test_the_papers_consensus_is_exact_where_the_batches_posteriors_are_normal():
    """The priors pin the variances, and weigh as much as the data do on the coefficients."""
    priors = {"tau2": {"shape": 1e4, "scale": 1e4}, "beta": {"variance": 0.005}}
    data, options = (
        training(*two_pollutants(2, 0.7, 30, 9)),
        {"mean": "linear", "spatial": False, "priors": priors},
    )
    shift, factor = disagreement(data, ["beta0", "beta", "tau2"], {"exact_finish": False}, **options)
    assert shift < 0.25 and factor < 1.15  # Monte Carlo error


LONG = [(30, False), (78, False), (6, True), (30, True), (78, True)]


@pytest.mark.parametrize(
    ("days", "lasting"), [(6, False), *(pytest.param(*case, marks=pytest.mark.long) for case in LONG)]
)
def test_batches_give_the_exact_posterior(days, lasting):
    """With 400 effective draws each, a shift has an SD of 0.07 and a factor one of 5%. The bounds are four of them."""
    data = training(*two_pollutants(2, 0.7, 30, days))
    shift, factor = disagreement(
        data, ["beta0", "beta", "L", "tau2", "phi"], {}, mean="linear", lasting=lasting
    )
    print(f"{days} days: {shift:.2f} SD, and a factor of {factor:.2f}")
    assert shift < 0.3 and factor < 1.22
