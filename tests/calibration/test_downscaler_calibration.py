"""The one-day downscalers recover a truth drawn from their priors, and their intervals cover."""

import math

import numpy as np
import pytest

from pipelines.fields import vecchia_errors
from pipelines.models.downscaler import DLfuse, SpectralDownscaler, density, sampler
from pipelines.models.downscaler.scalars import Scalars
from tests import downscaler_oracle as oracle
from tests.calibration.coverage import assert_covers
from tests.calibration.ranks import LEVEL, calibration_p_value
from tests.synthetic import (
    FIRST_DAY,
    fitted,
    predictive_draws,
    random_gridded,
    random_places,
    targets_at,
    training,
)

PRIORS = {
    "beta": {"variance": 1},
    "sigma2": {"shape": 4, "scale": 0.3},
    "A": {"mean": -0.5, "variance": 0.3},
    "phi": {"shape": 2, "rate": 1},
}
# Every prior with units is set: a default is scaled to the data, so no truth could be drawn from it.
SPECTRAL = PRIORS | {"A11_squared": {"shape": 3, "scale": 2}, "sigma2_theta": {"shape": 4, "scale": 3}}
MODELS = {
    "probit": DLfuse(priors=PRIORS),
    "spherical": DLfuse(priors=PRIORS, weights="spherical"),
    "spectral": SpectralDownscaler(priors=SPECTRAL, bands=5),
}
SHORT = {"chains": 2, "target_ess": 20, "max_draws": 60}


def simulated(rng, model, monitors, held_out=0):
    """The true parameters, the training data, and the held-out places with their readings."""
    gridded = random_gridded(rng, (12, 12), smoothing=0.5)
    places, terms = random_places(rng, gridded, monitors + held_out), model.terms()
    distances = oracle.chords(places.longitude, places.latitude)
    span = distances[:monitors, :monitors].max()
    names = ["sigma2", "A11", "phi0", *(["A21", "A22", "phi1"] if terms.weights else [])]
    p = {name: oracle.prior_distributions(model.priors)[name].rvs(random_state=rng) for name in names}
    p["beta0"], p["beta1"] = rng.normal(size=2)
    rings = places.predictors.lags("ozone", FIRST_DAY)
    if terms.weights:
        cells = np.unique(places.cell[:monitors])
        alpha, p["tau2"] = oracle.draw_lag_effects(
            rng, oracle.icar_precision(gridded.grid, cells, span), model.priors.tau2
        )
        effect = dict(zip(cells, alpha, strict=True))
        for cell in np.setdiff1d(places.cell, cells):
            weights = -oracle.icar_precision(gridded.grid, np.r_[cell, cells], span)[0, 1:]
            effect[cell] = rng.normal(weights @ alpha / weights.sum(), math.sqrt(p["tau2"] / weights.sum()))
        p["mu"], p["alpha"] = rng.normal(), alpha[0]
        reach = [p["mu"] + effect[cell] for cell in places.cell]
        x = oracle.covariate(rings - rings[:monitors, 0].mean(), reach, terms.weights)
        mean = p["beta0"] + p["beta1"] * x
    else:
        p["A11"], p["sigma2_theta"] = math.sqrt(2 / rng.gamma(3)), 3 / rng.gamma(4)
        theta = rng.normal(p["beta1"], math.sqrt(p["sigma2_theta"]), 5)
        x, p["theta"] = rings[:, 0], theta[0]
        mean = p["beta0"] + places.predictors.bands("ozone", FIRST_DAY, terms.basis) @ theta
    first, second = (
        rng.multivariate_normal(0 * x, np.exp(-p.get(f"phi{k}", 1) * distances / span)) for k in (0, 1)
    )
    p["w0"] = first[0]
    y = mean + (p["A11"] + p.get("A21", 0) * x) * first + p.get("A22", 0) * x * second
    y += rng.normal(0, math.sqrt(p["sigma2"]), len(y))
    sites, others = (
        targets_at(gridded, places.longitude[part], places.latitude[part])
        for part in np.split(np.arange(len(y)), [monitors])
    )
    return p, training(gridded, sites, y[:monitors]), others, y[monitors:]


def p_value(model, count):
    def replicate(rng):
        truth, data, _, _ = simulated(rng, model, 10)
        fit = fitted(model, data, seed=(rng.random(),), **SHORT).fit
        return truth, {name: fit.draws(name).reshape(fit.draw_count, -1)[:, 0] for name in truth}

    return calibration_p_value(replicate, count, chains=SHORT["chains"])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [40, pytest.param(400, marks=pytest.mark.long)])
def test_the_truth_has_a_uniform_rank(name, count):
    assert p_value(MODELS[name], count) > LEVEL


@pytest.mark.parametrize("count", [40, pytest.param(400, marks=pytest.mark.long)])
def test_so_it_has_with_the_moves_of_large_networks(count, monkeypatch):
    """A pilot, the tow, and screening by a likeness that is made poor on purpose."""
    monkeypatch.setattr(sampler, "_PILOT_ABOVE", 0)
    monkeypatch.setattr(density, "_SCREEN_ABOVE", 0)
    monkeypatch.setattr(vecchia_errors, "NEIGHBOURS", 1)
    assert p_value(MODELS["probit"], count) > LEVEL


@pytest.mark.parametrize("name", MODELS)
def test_calibration_fails_without_the_decays_jacobian(name, monkeypatch):
    unpack = Scalars.unpack

    def without(self, point):
        values, log_prior = unpack(self, point)
        return values, log_prior - sum(math.log(values.get(decay, 1)) for decay in ("phi0", "phi1"))

    monkeypatch.setattr(Scalars, "unpack", without)
    assert p_value(MODELS[name], 100 if name == "spectral" else 40) < LEVEL  # it has only one decay


@pytest.mark.parametrize(
    "model", [*MODELS.values(), DLfuse(priors=PRIORS, vecchia_above=20)], ids=[*MODELS, "vecchia"]
)
@pytest.mark.parametrize("count", [30, pytest.param(100, marks=pytest.mark.long)])
def test_intervals_cover_held_out_readings(model, count):
    rng, worlds = np.random.default_rng(5), []
    for _ in range(count):
        _, data, others, truth = simulated(rng, model, 40, 60)
        worlds.append((predictive_draws(fitted(model, data, **SHORT), others, draws=800)[0], truth))
    assert_covers(worlds)
