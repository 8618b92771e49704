from dataclasses import replace

import numpy as np
import pytest

from pipelines.models.daily import Daily, fitting
from pipelines.models.daily import network as networks
from pipelines.models.data import Secondary
from pipelines.models.pooled import Pooled
from tests.calibration.coverage import assert_covers
from tests.many_days import Network, autoregress, pooled_truth, pooled_values
from tests.synthetic import fitted, predictive_draws, targets_at


def simulated(seed, sites=80, days=12, held_out=60, absent=0.2, **changes):
    rng = np.random.default_rng(seed)
    network = Network(rng, sites, days, held_out=held_out, absent=absent)
    return network, pooled_values(rng, network, pooled_truth(rng, network, **changes))


def held_out_draws(fit, network, count=400):
    """(day, place, draw)"""
    predictor = fit.predictor(network.held_out)
    blocks = predictor.blocks(count, len(network.held_out), 1)
    return np.array([np.hstack([predictor.draw(day, block)[0] for block in blocks]) for day in network.days])


def error(fit, network, values):
    return np.abs(np.median(held_out_draws(fit, network), axis=2) - values[:, len(network.sites) :]).mean(
        axis=1
    )


def method(fit):
    return fit.fit.groups["sample_stats"].attrs["method"]


@pytest.mark.slow
def test_with_one_window_and_one_scale_it_agrees_with_the_pooled_sampler():
    network, values = simulated(1, sites=50, days=8, held_out=20)
    data = network.training(values)
    daily, pooled = (
        fitted(Daily(local_scale=False), data, target_ess=2000),
        fitted(Pooled(), data, target_ess=200, chains=2),
    )
    assert method(daily) == "laplace"
    for name in (
        "beta1",
        "mu",
        "sigma_w",
        "sigma_e",
        "sigma_u",
        "sigma_v",
        "sigma_b0",
        "phi_w",
        "phi_u",
        "nu",
    ):
        ours, theirs = (
            fit.fit.draws(name) if name in ("beta1", "mu") else np.log(fit.fit.draws(name))
            for fit in (daily, pooled)
        )
        assert abs(np.median(ours) - np.median(theirs)) < 0.6 * theirs.std(), name
        assert 0.6 < ours.std() / theirs.std() < 1.5, name
    ours = held_out_draws(daily, network, 3000)
    theirs = np.array([predictive_draws(pooled, network.held_out, day, 3000)[0] for day in network.days])
    for one, other in (ours, theirs), (ours.mean(axis=0), theirs.mean(axis=0)):
        # Monte Carlo error alone is 0.03 SD from the draws, and up to 0.07 from the sampler.
        assert np.sqrt(np.mean(((one.mean(-1) - other.mean(-1)) / other.std(-1)) ** 2)) < 0.1
        assert np.mean(one.std(-1) / other.std(-1)) == pytest.approx(1, abs=0.05)


def test_a_small_network_or_a_failed_check_is_left_to_the_sampler(monkeypatch):
    briefly = {"target_ess": 20, "max_draws": 20, "chains": 2}
    network, values = simulated(2, sites=12, days=4)
    assert method(fitted(Daily(), network.training(values), **briefly)) == "mcmc"
    network, values = simulated(2, sites=40, days=4)
    newton = fitting.newton_mode
    monkeypatch.setattr(
        fitting, "newton_mode", lambda *given: (m := newton(*given))._replace(point=m.point + 2)
    )
    assert method(fitted(Daily(), network.training(values), **briefly)) == "mcmc"


def test_threads_do_not_change_a_fit_in_blocks():
    network, values = simulated(3, sites=210, days=3, held_out=0)
    first, second = (fitted(Daily(), network.training(values), threads=count).fit for count in (1, 2))
    assert all(first.groups[name].identical(second.groups[name]) for name in first.groups)


@pytest.mark.slow
def test_intervals_follow_a_roughness_that_differs_by_region():
    halves = {(local, west): [] for local in (True, False) for west in (True, False)}
    for seed in range(3):
        rng = np.random.default_rng(seed)
        network = Network(rng, 150, 10, held_out=100, max_lag=0)
        given = pooled_truth(rng, network, nu=1000, phi_w=12.0, sigma_u=0.05, sigma_v=0.05)
        calm = pooled_values(rng, network, given | {"scale_t": np.zeros(10)})
        east = network.everywhere.longitude - np.median(network.everywhere.longitude)
        values = calm + (pooled_values(rng, network, given) - calm) * 2 ** -np.tanh(east)
        for local in True, False:
            draws = held_out_draws(fitted(Daily(local_scale=local), network.training(values)), network)
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=2)
            covered = (lower < values[:, 150:]) & (values[:, 150:] < upper)
            for west in True, False:
                halves[local, west].append(covered[:, (east[150:] < 0) == west].mean())
    coverage = {key: np.mean(each) for key, each in halves.items()}
    for west in True, False:  # 1,500 readings, worth about half as many: three standard errors
        assert coverage[True, west] == pytest.approx(0.95, abs=0.024)
        assert coverage[False, west] != pytest.approx(0.95, abs=0.024)


@pytest.mark.long
@pytest.mark.parametrize(("sites", "worlds"), [(25, 12), (120, 12)])
def test_intervals_cover_days_and_period_means(sites, worlds):
    daily, period = [], []
    for seed in range(worlds):
        network, values = simulated(seed, sites, 15, absent=np.resize([0.05, 0.6, 0.6], 15))
        draws = held_out_draws(
            fitted(Daily(), network.training(values), target_ess=100, chains=2), network, 1000
        )
        daily.append((draws, values[:, sites:]))
        period.append((draws.mean(axis=0), values[:, sites:].mean(axis=0)))
    assert_covers(daily)
    assert_covers(period)


@pytest.mark.parametrize("days", [slice(3, 4), slice(None)])
def test_a_wild_monitor_hardly_moves_the_map(days):
    network, values = simulated(4, absent=0)
    broken = values.copy()
    broken[days, 0] = 60
    clean, robust, frail = (
        error(fitted(Daily(heavy_tails=tails), network.training(each)), network, values)[days].mean()
        for each, tails in ((values, True), (broken, True), (broken, False))
    )
    assert robust < 1.05 * clean < frail / 1.3


@pytest.mark.parametrize(("rank", "other"), [(1, "stuck"), (4, "stuck"), (4, "too high")])
def test_broken_monitors_do_not_vouch_for_each_other(rank, other):
    network, values = simulated(4, absent=0)
    pair, broken = np.argsort(network.distances[0, :80])[[0, rank]], values.copy()
    broken[:, pair] += 25
    if other == "stuck":
        broken[:, pair[1]] = 60
    clean, robust = (fitted(Daily(), network.training(each)) for each in (values, broken))
    assert robust.fit.groups["constant_data"]["tamed"][:, pair].all()
    assert error(robust, network, values).mean() < 1.05 * error(clean, network, values).mean()


def test_a_plume_that_stays_over_two_monitors_for_the_whole_window_is_kept():
    network, values = simulated(4, absent=0)
    apart = network.distances[:80, :80] + np.diag(np.full(80, np.inf))
    values[:, list(np.unravel_index(apart.argmin(), apart.shape))] += [15, 12]
    assert not fitted(Daily(), network.training(values)).fit.groups["constant_data"]["tamed"].any()


def test_a_plume_that_two_monitors_see_is_not_flattened():
    network, values = simulated(4, absent=0)
    pair = np.argsort(network.distances[0, :80])[:2]
    values[3, pair] += [15, 8]
    at_monitor = targets_at(
        network.gridded, network.sites.longitude[:1], network.sites.latitude[:1], is_point=False
    )
    robust, frail = (fitted(Daily(heavy_tails=tails), network.training(values)) for tails in (True, False))
    assert not robust.fit.groups["constant_data"]["tamed"].any()
    peaks = [np.median(predictive_draws(fit, at_monitor, network.days[3], 200)) for fit in (robust, frail)]
    assert peaks[0] == peaks[1] > values[3, 0] - 7.5


@pytest.mark.parametrize("persistence", [0.0, 0.8])
def test_a_forecast_uses_yesterdays_departure_only_where_that_helps(persistence):
    errors, learnt, unread = np.zeros(2), [], np.arange(25) % 4 == 0
    unread[0] = False
    for seed in range(3):
        rng = np.random.default_rng(seed)
        network = Network(rng, 40, 25, held_out=40, absent=unread, max_lag=0)
        calm = 3 + 0.8 * network.lagged(0.0)
        fields = autoregress(persistence, network.field(rng, 6.0, 25)) * (1 - persistence**2) ** 0.5
        values = calm + fields + rng.normal(0, 0.1, calm.shape)
        fit = fitted(Daily(), network.training(values))
        for index in np.flatnonzero(unread):  # the best forecast there is, given the truth's parameters
            day, site = np.nonzero(network.present[:index])
            space = np.exp(-6 * network.distances[:, site])
            among = persistence ** np.abs(day[:, None] - day) * space[site] + 0.01 * np.eye(len(day))
            best = persistence ** (index - day) * space @ np.linalg.solve(among, (values - calm)[day, site])
            errors[1] += np.abs(values[index] - calm[index] - best)[40:].mean()
        errors[0] += error(fit, network, values)[unread].sum()
        learnt.append(float(fit.fit.groups["constant_data"]["persistence"]))
    assert np.mean(learnt) == pytest.approx(persistence, abs=0.15)
    assert errors[0] / errors[1] < 1.08


@pytest.mark.parametrize("groups", [800, 40])
def test_sensors_that_read_high_sharpen_the_map_and_leave_it_unbiased(monkeypatch, groups):
    monkeypatch.setattr(networks, "MOST_SENSOR_GROUPS", groups)
    rng = np.random.default_rng(5)
    network = Network(rng, 40, 14, held_out=260, absent=0, max_lag=0)
    values = pooled_values(rng, network, pooled_truth(rng, network, phi_w=8.0, beta0=6.0))
    places, data = network.everywhere, network.training(values)
    sites, network.held_out = (
        targets_at(network.gridded, places.longitude[p], places.latitude[p], 0)
        for p in (slice(40, 160), slice(160, None))
    )
    read = 1.6 * (values[:, 40:160] + rng.normal(0, 0.3, (14, 120)) + rng.normal(0, 0.1, 120))
    sensors = Secondary(np.array([f"P{n}" for n in range(120)], object), sites, read[None])
    alone, helped = fitted(Daily(), data), fitted(Daily(), replace(data, secondary=sensors))
    misses = [np.median(held_out_draws(fit, network), axis=2) - values[:, 160:] for fit in (alone, helped)]
    assert np.abs(misses[1]).mean() < 0.97 * np.abs(misses[0]).mean()
    assert (
        abs(misses[1].mean()) < 0.15
    )  # three standard errors of 40 sites' level; the sensors are 3.6 too high
    assert helped.fit.draws("secondary_slope").mean() == pytest.approx(1.6, rel=0.1)
