"""The scenarios of one pollutant, each a size, a world and a commented config."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pipelines.geometry.grid import Grid
from pipelines.simulation import geography
from pipelines.simulation.worlds import World, ozone_world, pm25_world
from pipelines.simulation.writers import write_airdata, write_ioapi, write_points, write_polygons
from pipelines.store.atomic import write_json

_WORLDS = {"ozone": (ozone_world, "daily_44201.csv"), "pm25": (pm25_world, "daily_88101.zip")}

_DAY = """\
lags: {max: 10}          # rings of cells around each place
transform: log
models:
  - raw                  # CMAQ as it is
  - linear               # a regression on the place's own cell
  - kriging              # the monitors alone
  - ds                   # the downscaler: that regression, varying in space
  - dlfuse               # the downscaler on a weighted mean of the rings
validation: {train_sites: 120}   # these fit each model, and the other monitors score it
predict:                 # from a fit to all the monitors
  models: [dlfuse]
  grid: true
  points: homes.csv
  areas: {file: areas.geojson, id: GEOID}
  exceedance: [70]       # the chance of more than 70 ppb
"""
_MONTH = """\
models:
  - raw                  # CMAQ as it is
  - dlfuse-st            # lasting site effects, plus an intercept and slope for each day
  - dlfuse-pooled        # adds a fresh spatial field each day
validation: {train_sites: 30}    # these fit each model, and the other monitors score it
predict:                 # from a fit to all the monitors
  models: [dlfuse-pooled]
  grid: true
  areas: {file: areas.geojson, id: GEOID}
  period_mean: true      # the month's mean too, with its own interval
  exceedance: [15]
"""
_MAPS = """\
models: [dlfuse]
predict:
  grid: true
  areas: {file: areas.geojson, id: GEOID}
  draws: 1000
"""


def simulate_day(folder: Path, seed: int) -> Path:
    """One ozone day from the Ohio Valley to northern Georgia."""
    return simulate_sized(folder, seed, monitors=300, rows=80, columns=90, areas=40, points=50, ending=_DAY)


def simulate_month(folder: Path, seed: int) -> Path:
    """A month of PM2.5 in Kentucky, where most monitors report every third day."""
    return simulate_sized(
        folder, seed, pollutant="pm25", monitors=45, rows=24, columns=28, days=30, areas=12, ending=_MONTH
    )


def simulate_national(folder: Path, seed: int) -> Path:
    """One ozone day at the size of EPA's national network and grid, and of the counties."""
    rows, columns = geography.NATIONAL_SHAPE
    return simulate_sized(folder, seed, monitors=1300, rows=rows, columns=columns, areas=3100)


def simulate_sized(
    folder: Path,
    seed: int = 1,
    *,
    pollutant: Literal["ozone", "pm25"] = "ozone",
    monitors: int = 60,
    rows: int = 30,
    columns: int = 30,
    days: int = 1,
    areas: int = 0,
    points: int = 0,
    ending: str | None = None,
    make_world: Callable[[np.random.Generator, Grid, int], World] | None = None,
) -> Path:
    """Write inputs of any size, and return their config.

    `ending` is the YAML that follows the inputs' sections. By default it fits `dlfuse`, and predicts the grid
    and the areas if there are areas. `make_world` replaces the pollutant's usual truth.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for_world, for_monitors, for_areas, for_points = np.random.default_rng(seed).spawn(4)
    grid = geography.window(rows, columns)
    usual_world, monitor_file = _WORLDS[pollutant]
    world = (make_world or usual_world)(for_world, grid, days)
    sites = geography.network(for_monitors, grid, monitors)
    write_airdata(folder / monitor_file, _readings(for_monitors, world, sites))
    for name, values in (("cmaq.nc", world.model), ("truth.nc", world.truth)):
        write_ioapi(folder / name, grid, {world.variable: (values, world.units)}, world.start)
    write_json(folder / "truth.json", {name: round(value, 6) for name, value in world.parameters.items()})
    lines = [
        f"pollutant: {pollutant}",
        "output: run              # paths are relative to this file",
        f"monitors: {{files: {monitor_file}}}",
        f"grid: {{files: cmaq.nc, variable: {world.variable}}}",
    ]
    if world.covariates:
        write_ioapi(folder / "land.nc", grid, world.covariates)
        lines += ["covariates:", *(f"  - {{files: land.nc, variable: {name}}}" for name in world.covariates)]
    if areas:
        write_polygons(folder / "areas.geojson", geography.areas(for_areas, grid, areas))
    if points:
        write_points(folder / "homes.csv", geography.network(for_points, grid, points))
    if ending is None:
        ending = _MAPS if areas else "models: [dlfuse]\n"
    config = folder / "config.yaml"
    config.write_text("\n".join([*lines, ending]), encoding="utf-8")
    return config


def _readings(rng: np.random.Generator, world: World, sites: pd.DataFrame) -> pd.DataFrame:
    days, count = len(world.truth), len(sites)
    errors = rng.normal(0, world.parameters["site_sd"], count)
    errors = errors + rng.normal(0, world.parameters["noise_sd"], (days, count))
    values = world.truth.reshape(days, -1)[:, sites["cell"]] * np.exp(errors)
    day, site = np.nonzero(
        (np.arange(days)[:, None] % 3 == 0) | (np.arange(count) < world.daily_share * count)
    )
    dates = np.datetime64(world.start) + day
    return (
        sites.iloc[site]
        .reset_index(drop=True)
        .assign(date=dates, pollutant=world.pollutant, value=values[day, site])
    )
