"""The truths: a model field with errors at the scale of its cells, and the air that it stands for."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
from scipy.special import ndtr

from pipelines.features.rings import ring_means
from pipelines.geometry.grid import Grid
from pipelines.sampling.sphere import standardised
from pipelines.simulation.fields import RandomFields
from pipelines.simulation.geography import urbanity

MAX_LAG = 10


@dataclass(frozen=True)
class World:
    """A reading is the truth of its cell, times log-normal errors of its site and of its own."""

    pollutant: str
    variable: str
    units: str
    start: date
    model: np.ndarray  # (day, row, column)
    truth: np.ndarray  # the same
    parameters: dict[str, float]  # on the log scale, with noise_sd and site_sd among them
    daily_share: float = 1.0  # of the monitors; the rest report every third day
    covariates: dict[str, tuple[np.ndarray, str]] = field(default_factory=dict)  # constant, with units


def lagged_log(model: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Log ring means under DLfuse's probit weights, at every cell; the reach is the paper's mu + alpha."""
    lags = np.log(ring_means(model, np.arange(model.size), MAX_LAG))
    weights = ndtr(np.reshape(reach, (-1, 1))) ** np.arange(MAX_LAG + 1) * np.isfinite(lags)
    return (np.nansum(weights * lags, axis=1) / weights.sum(axis=1)).reshape(model.shape)


def model_fields(
    rng: np.random.Generator,
    grid: Grid,
    days: int,
    median: float,
    spread: float,
    urban: float,
    ranges_km: tuple[float, ...] = (400, 70, 10),
) -> np.ndarray:
    """(day, row, column): cities, and a part at each range, whose SD on the log scale is `spread`."""
    parts = [RandomFields(grid, range_km) for range_km in ranges_km]
    lasting = np.log(median) + urban * urbanity(grid)
    fields = np.empty((days, *grid.shape), np.float32)
    for day in range(days):
        fields[day] = np.exp(lasting + spread * sum(part.draw(rng) for part in parts)).round(2)
    return fields


def ozone_world(rng: np.random.Generator, grid: Grid, days: int) -> World:
    """Each day is a draw from the one-day DLfuse model, with a smooth field for the cell effects alpha."""
    p = {
        **{"centre": np.log(50), "beta0": np.log(54), "beta1": 0.9, "A11": 0.05, "A21": 0.03, "A22": 0.08},
        **{"range0_km": 300, "range1_km": 400, "mu": 0.6, "alpha_range_km": 400},
        **{"noise_sd": 0.03, "site_sd": 0.0},
    }
    # Plumes are narrower than the monitors' spacing, and grain spoils single cells, so the rings matter.
    model = model_fields(rng, grid, days, median=50, spread=0.19, urban=0.15, ranges_km=(50, 5))
    samplers = [RandomFields(grid, p[key]) for key in ("range0_km", "range1_km", "alpha_range_km")]
    truth = np.empty_like(model)
    for day in range(days):
        w0, w1, alpha = (sampler.draw(rng) for sampler in samplers)
        lagged = lagged_log(model[day], p["mu"] + (alpha - alpha.mean()) / alpha.std()) - p["centre"]
        slope = p["beta1"] + p["A21"] * w0 + p["A22"] * w1
        truth[day] = np.exp(p["beta0"] + p["A11"] * w0 + slope * lagged)
    return World("ozone", "O3_8HRMAX", "ppbV", date(2016, 7, 15), model, truth, p)


def season_world(rng: np.random.Generator, grid: Grid, days: int) -> World:
    """Ozone from the space-time DLfuse model: lasting fields, and an intercept, slope and reach for each day.

    Its error stands for all that varies in both space and time, and is about as large as on real networks.
    """
    p = {
        **{"centre": np.log(50), "beta0": np.log(54), "beta1": 0.9, "A11": 0.08, "A21": 0.03, "A22": 0.1},
        **{"range0_km": 300, "range1_km": 400, "mu": 0.6, "alpha_range_km": 400},
        **{"persistence": 0.6, "innovation_sd": 0.1, "noise_sd": 0.15, "site_sd": 0.0},
    }
    model = model_fields(rng, grid, days, median=50, spread=0.19, urban=0.15, ranges_km=(50, 5))
    w0, w1, alpha = (RandomFields(grid, p[f"{k}_km"]).draw(rng) for k in ("range0", "range1", "alpha_range"))
    daily = rng.normal(0, p["innovation_sd"], (days, 3))
    for day in range(1, days):
        daily[day] += p["persistence"] * daily[day - 1]
    reach = p["mu"] + (alpha - alpha.mean()) / alpha.std()
    truth = np.empty_like(model)
    for day, mu_t in enumerate(standardised(daily[:, 2])):
        slope = p["beta1"] + p["A21"] * w0 + p["A22"] * w1 + daily[day, 1]
        lagged = lagged_log(model[day], reach + mu_t) - p["centre"]
        truth[day] = np.exp(p["beta0"] + p["A11"] * w0 + daily[day, 0] + slope * lagged)
    return World("ozone", "O3_8HRMAX", "ppbV", date(2016, 6, 1), model, truth, p)


def pm25_world(rng: np.random.Generator, grid: Grid, days: int) -> World:
    """The pooled model: daily intercepts and slopes, a covariate, and lasting and daily spatial errors."""
    p = {
        **{
            "centre": np.log(8),
            "beta0": np.log(10),
            "beta1": 0.8,
            "beta0_day_sd": 0.15,
            "beta1_day_sd": 0.08,
        },
        **{"per_sd_of_elevation": -0.08, "mu": 0.3, "lasting_sd": 0.1, "lasting_range_km": 150},
        **{"daily_sd": 0.15, "daily_range_km": 200, "noise_sd": 0.07, "site_sd": 0.04},
    }
    model = model_fields(rng, grid, days, median=8, spread=0.25, urban=0.5)
    elevation = (300 * np.exp(0.5 * RandomFields(grid, 100).draw(rng))).round()
    lasting = p["lasting_sd"] * RandomFields(grid, p["lasting_range_km"]).draw(rng)
    lasting += p["per_sd_of_elevation"] * (elevation - elevation.mean()) / elevation.std()
    daily = RandomFields(grid, p["daily_range_km"])
    truth = np.empty_like(model)
    for day in range(days):
        intercept, slope = rng.normal([p["beta0"], p["beta1"]], [p["beta0_day_sd"], p["beta1_day_sd"]])
        lagged = lagged_log(model[day], p["mu"]) - p["centre"]
        truth[day] = np.exp(intercept + slope * lagged + lasting + p["daily_sd"] * daily.draw(rng))
    covariates = {"ELEVATION": (elevation, "m")}
    return World("pm25", "PM25_TOT", "ug/m3", date(2016, 6, 1), model, truth, p, 0.25, covariates)
