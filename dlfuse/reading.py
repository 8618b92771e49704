"""Files of any known layout, as pandas and xarray objects."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from io import IOBase
from typing import Any

import pandas as pd
import xarray as xr

from dlfuse.arguments import library_folder, settings_from
from dlfuse.objects import File
from dlfuse.telling import tell
from pipelines.config.inputs import Dates
from pipelines.config.settings import InputSettings
from pipelines.errors import InputError
from pipelines.inputs.days import Supply, no_common_day
from pipelines.inputs.files import find_grid
from pipelines.inputs.layers import field_warnings, open_model
from pipelines.inputs.read import read_inputs
from pipelines.readers.grids.arrays import as_array
from pipelines.store.ingested import as_ingested


def read_monitors(
    files: File | Sequence[File],
    pollutant: str | Sequence[str],
    *,
    dates: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row for each site, day and pollutant: its daily metric, in the pollutant's usual unit.

    `files` are paths, globs, date patterns or URLs. `dates` may have a `start` and an `end`, and `options` are
    the keys of the `monitors` section. `attrs["notes"]` says how many rows were dropped, and why.

    >>> readings = dlfuse.read_monitors("daily_44201.csv", "ozone")
    >>> list(readings)
    ['site', 'longitude', 'latitude', 'date', 'pollutant', 'value', 'units']
    """
    settings = _settings("read_monitors", pollutant, dates, monitors=options | {"files": _listed(files)})
    inputs = read_inputs(settings)
    readings = as_ingested(inputs).readings
    readings.attrs["notes"] = tell(inputs.all_notes())
    return readings


def read_grid(
    files: File | Sequence[File],
    variable: str | Sequence[str],
    pollutant: str,
    *,
    dates: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.DataArray:
    """The pollutant's daily metric in its usual unit, loaded into memory. A list of variables is summed.

    The coordinate `crs` holds the projection, as in a CF file. `options` are the keys of the `grid` section.
    Of hourly files, only the days that are whole in all of the grid's time zones are given.

    >>> field = dlfuse.read_grid("cmaq.nc", "O3_8HRMAX", "ozone")
    >>> field.dims, field.units
    (('time', 'y', 'x'), 'ppb')
    """
    if not isinstance(pollutant, str):
        raise InputError(
            "read_grid: pollutant is not one name. Call it once for each, and give `fit` a Dataset."
        )
    grid = options | {"files": _listed(files), "variable": variable}
    settings = _settings("read_grid", pollutant, dates, monitors={"files": "none"}, grid=grid)
    assert settings.grid
    name, paths = (
        settings.pollutant[0],
        find_grid(settings.grid, settings.pollutant, settings.dates, settings.downloads),
    )
    layer, notes = open_model(settings.grid, paths, name)
    days = layer.days and [day for day in layer.days if _is_asked(day, settings.dates)]
    if days is not None and not days:
        raise no_common_day(settings.dates, [Supply("grid", layer.days or (), layer.incomplete)])
    notes += [
        f"{day} is left out: {why}"
        for day, why in sorted(layer.incomplete.items())
        if _is_asked(day, settings.dates)
    ]
    field = as_array(layer, days, name)
    if days and not settings.grid.proxy:
        notes += field_warnings(name, dict(zip(days, field.max(field.dims[1:]).values.tolist(), strict=True)))
    return field.assign_attrs(notes="\n".join(tell(notes)))


def _settings(
    caller: str, pollutant: object, dates: Mapping[str, Any] | None, **sections: Any
) -> InputSettings:
    content = {
        "pollutant": pollutant,
        "dates": {} if dates is None else dates,
        "output": library_folder(),
        **sections,
    }
    return settings_from(InputSettings, content, caller)


def _listed(files: File | Iterable[File]) -> list[File]:
    if isinstance(files, str | os.PathLike):
        return [files]
    if isinstance(files, pd.DataFrame | xr.DataArray | xr.Dataset | IOBase) or not isinstance(
        files, Iterable
    ):
        raise InputError(
            f"files is a {type(files).__name__}. Give paths, globs or URLs; data in memory go straight to `fit`."
        )
    return list(files)


def _is_asked(day: date, dates: Dates) -> bool:
    return (dates.start or day) <= day <= (dates.end or day)
