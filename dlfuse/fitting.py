"""Fitting in memory, and predicting from the fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from dlfuse.arguments import ModelChoice, as_day, settings_from, study, worker_count
from dlfuse.objects import AreaChoice, Field, File, GeoFrame, area_section, as_dataset, as_points
from dlfuse.prediction import Context, Prediction
from dlfuse.telling import tell
from pipelines.config.products import Predict
from pipelines.errors import InputError
from pipelines.geometry.map_grid import useful_resolution_km
from pipelines.inputs.finder import LIKE, Held
from pipelines.inputs.targets import POINTS
from pipelines.phrases import counted
from pipelines.readers.grids.arrays import as_container
from pipelines.spans import Span
from pipelines.store.fits import as_tree
from pipelines.store.ingested import MONITOR_COLUMNS
from pipelines.work.diagnostics import diagnostics_table
from pipelines.work.in_memory import Fits, draw_in_memory
from pipelines.work.jobs import run_here
from pipelines.work.targets import cautions, check_targets, lay_out_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fit(
    readings: pd.DataFrame,
    field: Field | None = None,
    model: ModelChoice = "dlfuse",
    *,
    areas: AreaChoice | None = None,
    id: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> "Fusion":
    """Fit one model to all the readings, and write nothing.

    `readings` has the columns of any monitor table, such as site, longitude, latitude, date, value and units.
    `field` is on longitudes and latitudes, or on x and y with a CF grid mapping. For several pollutants it is a
    Dataset with a variable named for each. `model` is a kind, a mapping as in the YAML file, or a `Model`.

    `options` are the model's own, and these settings: `pollutant`, `transform`, `floor`, `lags`, `dates`,
    `region`, `screen`, `monitors`, `grid`, and the keys of `sampler`, such as `seed`. `covariates` lists columns
    of the readings and named DataArrays, and `secondary` is a second network's readings. `areas` and `id` are only
    for models that are fitted with polygons, such as `multi-car`. `workers` is the number of threads.

    >>> fused = dlfuse.fit(readings, field, model="ds", seed=3)
    >>> fused.converged, fused.posterior.sizes["chain"]
    (True, 4)
    """
    wanted, polygons = (None, None) if areas is None else area_section(areas, id)
    settings, held = study("fit", readings, field, [model], options, predict=wanted and {"areas": wanted})
    threads = worker_count(workers)
    fits = Fits.make(settings, replace(held, areas=polygons), threads)
    return Fusion(fits, threads, tell(fits.notes, fits.problems))


class Fusion:
    """What `fit` gives. A model is fitted to each of its periods, such as a day or a month, and each pollutant."""

    def __init__(self, fits: Fits, threads: int, notes: list[str]) -> None:
        self._made, self._threads, self._entry = fits, threads, fits.plan.settings.models[-1]
        self._own = {unit: fitted for unit, fitted in fits.fitted.items() if unit.entry is self._entry}
        self.notes = notes
        """All that the command line would print: rows that were dropped, warnings and failed fits."""

    @property
    def readings(self) -> pd.DataFrame:
        """Those that were used."""
        return self._made.plan.ingested.readings.copy()

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each fit, as in fit/diagnostics.csv."""
        return diagnostics_table(self._made.receipts).drop(columns=["split", "seconds"])

    @property
    def converged(self) -> bool:
        return not self._made.problems

    @property
    def fits(self) -> dict[str, xr.DataTree]:
        """Each fit in ArviZ's groups, by its days: 2016-07-01, or pm25/2016-07-01 among several pollutants."""
        return {str(unit).split("/", 2)[2]: as_tree(each.fit, each.data) for unit, each in self._own.items()}

    @property
    def posterior(self) -> xr.Dataset:
        """The one fit's draws (chain, draw, ...), for `arviz.summary` and the like. Empty without parameters."""
        (name, tree), *others = self.fits.items()
        if others:
            raise InputError(f"There are {1 + len(others)} fits. Choose one, as in fits[{name!r}].posterior.")
        return tree["posterior"].to_dataset() if "posterior" in tree else xr.Dataset()

    def predict(
        self,
        points: pd.DataFrame | GeoFrame | File | None = None,
        areas: AreaChoice | None = None,
        grid: bool | Mapping[str, Any] | Field | None = None,
        *,
        id: str | None = None,
        draws: int = 1000,
        exceedance: float | Sequence[float] | Mapping[str, Sequence[float]] = (),
        period_mean: bool = False,
    ) -> Prediction:
        """Joint predictions for every day. With no target named, it makes a map.

        `points` has the columns id, longitude and latitude; without an id, the index serves. `areas` is a
        GeoDataFrame or a file, and `id` the attribute that names them: by default, the frame's index. `grid` is
        True for the field's cells, {"resolution_km": 12}, or a DataArray whose cells to use. The other arguments
        are keys of `predict`.

        >>> made = fused.predict(areas="areas.geojson", id="GEOID", grid=True, exceedance=70)
        >>> made.areas.columns[:9].tolist()
        ['id', 'date', 'pollutant', 'median', 'mean', 'sd', 'lower', 'upper', 'p_above_70']
        >>> made.grid["median"].dims
        ('time', 'y', 'x')
        """
        plan, entry = self._made.plan, self._entry
        section = {"models": entry.name, "draws": draws, "exceedance": exceedance, "period_mean": period_mean}
        tables, arrays, polygons = dict(plan.held.tables), dict(plan.held.arrays), None
        if not (points is None or isinstance(points, str | os.PathLike)):
            tables[POINTS] = as_points(points)
        if isinstance(grid, Field):
            arrays[LIKE], grid = as_container("grid", as_dataset("grid", grid)), {"like": "grid"}
        section["points"] = "points" if POINTS in tables else points
        if areas is not None:
            section["areas"], polygons = area_section(areas, id)
        section["grid"] = (points is None and areas is None) if grid is None else grid
        is_mapped = section["grid"] is True or (areas is not None and grid is None)
        if is_mapped and plan.ingested.gridded.grid is None:
            section["grid"] = {"resolution_km": useful_resolution_km(plan.ingested.readings)}
        wanted = settings_from(Predict, section, "predict")

        settings = plan.settings.model_copy(update={"predict": wanted})
        plan = replace(plan, settings=settings, held=Held(tables, arrays, polygons))
        check_targets(settings, plan)
        targets, span = lay_out_targets(plan), plan.ingested.span if period_mean else None
        draw = partial(draw_in_memory, targets.drawing(entry), span)
        days, mean, notes = run_here(draw, list(self._made.by_period(entry).values()), self._threads)
        outlines = plan.finder.areas(wanted.areas) if wanted.areas else None
        context = Context(
            entry.name,
            plan.ingested,
            targets.layout.grid,
            outlines,
            bool(settings.grid and settings.grid.proxy),
        )
        return Prediction.of(
            context,
            days,
            mean if period_mean else None,
            tell([], [*targets.notes, *cautions(entry, wanted), *notes]),
        )

    def plot(self, day: date | str | None = None, pollutant: str | None = None) -> "Figure":
        """Maps of the field, the fused mean and its standard deviation on one day: by default, the first.

        Where the inputs are columns of the readings, they are known at the monitors alone, so it shows those.

        >>> fused.plot().savefig("fused.png")
        """
        periods = self._made.by_period(self._entry)
        chosen = as_day(day) if day is not None else next(iter(periods)).start
        fitted = {unit: each for unit, each in self._made.fitted.items() if chosen in unit.period}
        if not any(unit.entry is self._entry for unit in fitted):
            raise InputError(f"There is no fit for {chosen}. Choose a day of {self._span().in_words()}.")
        narrowed = Fusion(replace(self._made, fitted=fitted), self._threads, [])
        readings = self.readings
        is_matched = self._made.plan.settings.grid is None and len(readings.columns) > len(MONITOR_COLUMNS)
        points = readings.rename(columns={"site": "id"}) if is_matched else None
        return narrowed.predict(points, draws=200).plot(chosen, pollutant)

    def __repr__(self) -> str:
        readings, table = self._made.plan.ingested.readings, self.diagnostics
        table = table[table["model"] == self._entry.name]
        pollutants = ", ".join(self._made.plan.settings.pollutant)
        lines = [
            f"<dlfuse.Fusion: {self._entry.name} of {pollutants}, {self._span().in_words()}>",
            f"{counted(len(readings), 'reading')} at {counted(readings['site'].nunique(), 'site')}, "
            f"transform {self._made.plan.settings.transform}",
            f"{table['converged'].sum()} of {counted(len(table), 'fit')} converged",
        ]
        for column, words, worst in (
            ("ess_min", "ESS at least {:.0f}", "min"),
            ("rhat_max", "R-hat at most {:.3f}", "max"),
        ):
            if table[column].notna().any():
                lines[-1] += f", {words.format(table[column].astype(float).agg(worst))}"
        return "\n".join(lines)

    def _span(self) -> Span:
        return self._made.plan.ingested.span
