"""Chooses the report's maps, and reads them from the predict folders and the ingested grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pipelines.products.files import MEAN_PREFIX
from pipelines.products.summaries import STATISTICS, level_name
from pipelines.readers.polygons import Polygons
from pipelines.report.findings import MapSet, Surface
from pipelines.report.words import pollutant_label, sentence_case, span_label, unit_label
from pipelines.spans import Span
from pipelines.stages.plan import Plan
from pipelines.stages.predict import Products


@dataclass(frozen=True)
class _View:
    """One pollutant over one step or period, and where its predictions lie."""

    pollutant: str
    span: Span
    folder: Path | None = None
    prefix: str = ""


def map_sets(plan: Plan, products: list[Products], polygons: Polygons | None) -> list[MapSet]:
    """For each pollutant, the first model's most polluted day and its period mean; or the inputs alone."""
    sets = []
    by_pollutant = dict(list(plan.ingested.readings.groupby("pollutant", observed=True)))
    for name in filter(by_pollutant.__contains__, plan.settings.pollutant):
        readings = by_pollutant[name]
        made = next(
            (m for m in products if any(name in u.data.pollutants for p in m.parts for u in p.units)), None
        )
        views = _views(made, name, readings) if made else [_View(name, plan.ingested.span)]
        for view in views:
            sets += _map_sets(plan, made, view, readings, polygons)
    return sets


def _views(made: Products, pollutant: str, readings: pd.DataFrame) -> list[_View]:
    steps = [
        _View(pollutant, step, part.result.path)
        for part in made.parts
        if any(pollutant in unit.data.pollutants for unit in part.units)
        for step in made.entry.model.steps(part.period)
    ]
    days = readings.groupby("date")["value"].agg(["mean", "size"])
    well_observed = days.loc[days["size"] >= days["size"].max() / 2, "mean"]
    worst = max(
        steps,
        key=lambda view: np.nan_to_num(
            well_observed[str(view.span.start) : str(view.span.end)].mean(), nan=-np.inf
        ),
    )
    if made.mean and len(steps) > 1:
        return [_View(pollutant, made.mean.span, made.mean.result.path, MEAN_PREFIX), worst]
    return [worst]


def _map_sets(
    plan: Plan, made: Products | None, view: _View, readings: pd.DataFrame, polygons: Polygons | None
) -> list[MapSet]:
    units, grid, days = readings["units"].iloc[0], plan.ingested.gridded.grid, plan.ingested.days
    within = readings[readings["date"].between(str(view.span.start), str(view.span.end))]
    monitors = within.groupby("site", observed=True)[["longitude", "latitude", "value"]].mean()
    averaged = view.span.start != view.span.end
    title = (
        f"{sentence_case(pollutant_label(view.pollutant))}, {'mean of ' * averaged}{span_label(view.span)}"
    )
    caption = f"Circles are the monitors' {'mean ' * averaged}readings, on the same colour scale."
    surfaces = _model_field(plan, view, units)
    if made is None:
        if not surfaces:
            points = shapely.points(monitors[["longitude", "latitude"]].to_numpy())
            surfaces = [Surface("Monitors", monitors["value"].to_numpy(), units, "concentration", points)]
            caption, monitors = f"The monitors' {'mean ' * averaged}readings.", monitors.iloc[:0]
        caption += " For fused maps, add a predict section." if plan.settings.predict is None else ""
        return [MapSet(title, caption, grid, surfaces, monitors)]

    if len(view.span.days) < len(days) and not averaged:
        caption = f"Of the well-observed days, this had the highest mean reading. {caption}"
    if view.prefix and made.mean:
        caption = " ".join([caption, *(n for n in made.mean.result.details()["notes"] if "period mean" in n)])
    values, places, others = _predictions(view, polygons)
    fused = f"{'Fused' if made.entry.model.has_intervals else 'Predicted'} ({made.entry.name})"
    surfaces.append(Surface(fused, values["mean"], units, "concentration", places))
    if np.isfinite(values["sd"]).any():
        surfaces.append(Surface("Its standard deviation", values["sd"], units, "spread", places))

    extras = []
    assert plan.settings.predict
    for level in plan.settings.predict.levels(view.pollutant)[-2:]:
        above = f"above {level:g} {unit_label(units)}"
        if view.prefix:
            extras.append(
                Surface(f"Days {above}", values[level_name("days", level)], "expected days", "risk", places)
            )
        else:
            extras.append(
                Surface(
                    f"Chance of being {above}", values[level_name("p", level)], "probability", "risk", places
                )
            )
    extras = [surface for surface in extras + others if np.isfinite(surface.values).any()]
    if len(extras) < 2 or len(plan.settings.pollutant) > 1:  # one row for each view keeps the page short
        return [MapSet(title, caption, grid, surfaces + extras[:1], monitors)]
    more = f"More from {made.entry.name}, for the same {'days' if averaged else 'day'}"
    return [MapSet(title, caption, grid, surfaces, monitors), MapSet(more, "", grid, extras[:6], monitors)]


def _model_field(plan: Plan, view: _View, units: str) -> list[Surface]:
    layer = plan.ingested.gridded.model.get(view.pollutant)
    if layer is None:
        return []
    total, count = np.zeros((2, *layer.grid.shape))
    for day in (day for day in plan.ingested.days if day in view.span):
        values = layer.read(day)
        total += np.nan_to_num(values)
        count += np.isfinite(values)
    mean = total / np.where(count > 0, count, np.nan)
    if plan.settings.grid and plan.settings.grid.proxy:
        return [Surface("Proxy", mean, layer.units, "other")]
    return [Surface("Model output", mean, units, "concentration")]


def _predictions(
    view: _View, polygons: Polygons | None
) -> tuple[dict[str, np.ndarray], np.ndarray | None, list[Surface]]:
    """The columns of the finest product, its places if it is a table, and any further surfaces."""
    assert view.folder
    grid_path, area_path, point_path = (
        view.folder / f"{view.prefix}{name}" for name in ("grid.nc", "areas.csv", "points.csv")
    )
    others, table, places = [], None, None
    if polygons and area_path.exists():
        table, places = _rows(area_path, view), polygons.shapes
    elif point_path.exists():
        table = _rows(point_path, view)
        places = shapely.points(table[["longitude", "latitude"]].to_numpy())
    if not grid_path.exists():
        assert table is not None
        return {name: column.to_numpy() for name, column in table.select_dtypes("number").items()}, places, []

    if polygons and table is not None:
        others.append(
            Surface(
                "Means of the areas",
                table["mean"].to_numpy(),
                table["units"].iloc[0],
                "concentration",
                places,
            )
        )
    with xr.open_dataset(grid_path, engine="netcdf4", decode_timedelta=False) as whole:
        step = whole.sel(time=str(view.span.start)).sel(
            {"pollutant": view.pollutant} if "pollutant" in whole.dims else {}
        )
        fields = {str(name): field for name, field in step.data_vars.items() if field.ndim == 2}
        values = {name: field.values for name, field in fields.items()}
    for name, field in fields.items():
        if name not in (*STATISTICS, "days", "nearest_monitor_km") and "_above_" not in name:
            label = sentence_case(name.replace("_", " "))
            others.append(
                Surface(
                    label, values[name], field.long_name if field.units in ("", "1") else field.units, "other"
                )
            )
    return values, None, others


def _rows(path: Path, view: _View) -> pd.DataFrame:
    """A season of tracts is too large to hold for the sake of one day."""
    text = dict.fromkeys(("date", "pollutant", "units"), str)
    with pd.read_csv(
        path,
        dtype=text,
        usecols=lambda name: name not in ("id", "note"),
        chunksize=200_000,
        keep_default_na=False,
        na_values=[""],
    ) as chunks:
        return pd.concat(
            c[(c["date"] == str(view.span.start)) & (c["pollutant"] == view.pollutant)] for c in chunks
        )
