"""From Python's objects and keywords to the settings that a YAML file would give."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pipelines.config.loading import checked
from pipelines.config.settings import SamplerSettings, Settings
from pipelines.errors import InputError
from pipelines.inputs.files import GRID, MONITORS, SECONDARY, covariate_key
from pipelines.inputs.finder import Held
from pipelines.models.base import Model
from pipelines.models.registry import MODELS
from pipelines.readers.grids.arrays import as_container, is_dated_by_day
from pipelines.readers.grids.scan import layout_of
from pipelines.readers.monitors.wanted import standard_name
from pipelines.readers.polygons import Polygons, as_polygons
from pipelines.readers.tables.frames import Frame
from pipelines.user_cache import user_cache


class GeoFrame(Protocol):
    """What is used of geopandas' GeoDataFrame."""

    @property
    def geometry(self) -> Any: ...

    @property
    def crs(self) -> Any: ...


File = str | os.PathLike[str]
Field = xr.DataArray | xr.Dataset
ModelChoice = str | Mapping[str, Any] | Model
AreaChoice = File | Mapping[str, Any] | GeoFrame

_SECTIONS = ("pollutant", "dates", "region", "screen", "lags", "transform", "floor")


def library_folder() -> Path:
    """Takes the place of a run folder. It is made only for downloads."""
    return (user_cache() or Path(tempfile.mkdtemp())) / "library"


def study(
    caller: str,
    readings: pd.DataFrame,
    field: Field | None,
    models: Sequence[ModelChoice],
    options: dict[str, Any],
    **sections: Any,
) -> tuple[Settings, Held]:
    """Keywords that are no settings are options of the models. `sections` are further settings, as they are."""
    options = dict(options)
    content = {key: options.pop(key) for key in _SECTIONS if key in options} | sections
    sampler = {key: options.pop(key) for key in SamplerSettings.model_fields if key in options}
    content["sampler"] = options.pop("sampler", {}) | sampler
    tables, arrays = {MONITORS: as_frame("readings", readings)}, {}
    content["monitors"] = options.pop("monitors", {}) | {"files": "readings"}
    if (secondary := options.pop("secondary", None)) is not None:
        tables[SECONDARY] = as_frame("secondary", secondary)
        content["monitors"]["secondary"] = content["monitors"].get("secondary", {}) | {"files": "secondary"}
    if content.get("pollutant") is None:
        content["pollutant"] = _pollutants_of(readings)
    if field is not None:
        dataset = _as_dataset("field", field)
        described = _grid_section(
            dataset, np.atleast_1d(content["pollutant"]).tolist(), options.pop("grid", {})
        )
        content["grid"], arrays[GRID] = described, as_container("field", dataset)
    elif "grid" in options:
        raise InputError(f"{caller}: grid describes the field, and there is none. Give one, or remove grid.")

    given, content["covariates"] = options.pop("covariates", ()), []
    for covariate in [given] if isinstance(given, str | xr.DataArray) else given:
        if isinstance(covariate, str):
            content["covariates"].append({"column": covariate})
        elif isinstance(covariate, xr.DataArray) and covariate.name:
            name = str(covariate.name)
            content["covariates"].append({"files": name, "variable": name})
            arrays[covariate_key(name)] = as_container(name, _as_dataset(name, covariate))
        else:
            raise InputError(
                f"{caller}: give each covariate as a column's name, or as a DataArray with a name."
            )
    content["models"] = _with_members([_entry(caller, model, options) for model in models])
    settings = checked(Settings, content | {"output": library_folder()}, caller)
    if field is None and not any(
        str(name).lower().startswith(("model", "lag_", "spectral_")) for name in readings
    ):
        _require_no_field(caller, settings)
    return settings, Held(tables, arrays)


def as_frame(name: str, rows: object) -> Frame:
    if not isinstance(rows, pd.DataFrame):
        fix = "" if name == "points" else "; read_monitors makes one from files"
        raise InputError(f"{name} is a {type(rows).__name__}. Give a DataFrame{fix}.")
    if not len(rows):
        raise InputError(f"{name} has no rows. Check how it was selected.")
    if "longitude" not in rows and hasattr(rows, "crs"):  # a GeoDataFrame of points
        if not rows.geom_type.eq("Point").all():
            raise InputError(f"{name} has shapes that are not points. Give points, or use areas.")
        places = rows.geometry if rows.crs is None else rows.geometry.to_crs(4326)
        rows = pd.DataFrame(rows).drop(columns=places.name).assign(longitude=places.x, latitude=places.y)
    return Frame(name, rows)


def area_section(areas: AreaChoice, id_column: str | None) -> tuple[dict[str, Any], Polygons | None]:
    """`predict.areas`, and the polygons if they are in memory. Without an id, those go by their index."""
    named = {"id": id_column} if id_column else {}
    if isinstance(areas, str | os.PathLike):
        if not id_column:
            raise InputError(f"{areas}: say which attribute names each area, as in id='GEOID'.")
        return {"file": os.fspath(areas)} | named, None
    if isinstance(areas, Mapping):
        return dict(areas) | named, None
    if not (isinstance(areas, pd.DataFrame | pd.Series) and hasattr(areas, "crs")):
        raise InputError(f"areas is a {type(areas).__name__}. Give a GeoDataFrame, or a file of polygons.")
    columns = {str(name): column.to_numpy() for name, column in pd.DataFrame(areas).items()}
    index = str(areas.index.name or "index")
    columns = columns | {index: areas.index.to_numpy()} if not id_column or index not in columns else columns
    shapes, crs = shapely.force_2d(np.asarray(areas.geometry)), areas.crs and areas.crs.to_wkt()
    return {"file": "areas", "id": id_column or index}, as_polygons(
        Path("areas"), shapes, crs, columns, id_column or index
    )


def _require_no_field(caller: str, settings: Settings) -> None:
    for entry in () if settings.monitors.columns else settings.models:
        if entry.model.needs().requires_field:
            raise InputError(
                f"{caller}: {entry.name} needs a model's field. Give one, or a column `model` in the readings, "
                "or choose a model that does without, such as kriging or dlfuse-daily."
            )


def _pollutants_of(readings: pd.DataFrame) -> list[str]:
    if "pollutant" not in readings:
        raise InputError(
            "readings has no column 'pollutant'. Say what they measure, as in pollutant='ozone'."
        )
    return list(dict.fromkeys(standard_name(str(name)) for name in readings["pollutant"].dropna().unique()))


def _as_dataset(name: str, field: object) -> xr.Dataset:
    if isinstance(field, xr.DataArray):
        return field.to_dataset(name=field.name or name)
    if isinstance(field, xr.Dataset):
        return field
    raise InputError(f"{name} is a {type(field).__name__}. Give a DataArray; read_grid makes one from files.")


def _grid_section(dataset: xr.Dataset, pollutants: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """A Dataset's variables are named for their pollutants, unless `given` says otherwise."""
    container = as_container("field", dataset)
    names = [name for name in layout_of(container).gridded_names(container) if name in dataset.data_vars]
    variable = names[0] if len(names) == len(pollutants) == 1 else {name: name for name in pollutants}
    return {
        "variable": variable,
        "step": "day" if is_dated_by_day(dataset) else None,
        **given,
        "files": "field",
    }


def _entry(caller: str, model: ModelChoice, options: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(model, Model):
        return (dict(model) if isinstance(model, Mapping) else {"kind": model}) | options
    if options:
        raise InputError(f"{caller}: {min(options)} is no setting. Give a model's options to its class.")
    home, name = type(model).__module__, type(model).__name__
    kinds = (
        kind for kind, path in MODELS.items() if path.endswith(f":{name}") and home.startswith("pipelines.")
    )
    kind = next(kinds, name)
    return {"kind": kind, "name": kind, "model": model}


def _with_members(entries: list[dict[str, Any]]) -> list[Any]:
    """An ensemble's members need not be listed, if they go by their kinds."""
    names = {entry.get("name") or entry.get("kind") for entry in entries}
    members = [
        name
        for entry in entries
        for name in (entry["model"].member_names() if "model" in entry else entry.get("members", ()))
    ]
    return [*(name for name in dict.fromkeys(members) if name not in names and name in MODELS), *entries]
