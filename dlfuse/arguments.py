"""From Python's keywords to the settings that a YAML file would give."""

import tempfile
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dlfuse.objects import Field, as_dataset, as_readings
from pipelines.config.loading import Section, checked
from pipelines.config.settings import SamplerSettings, Settings
from pipelines.errors import InputError
from pipelines.inputs.files import GRID, MONITORS, SECONDARY, covariate_key
from pipelines.inputs.finder import Held
from pipelines.models.base import Model
from pipelines.models.registry import MODELS
from pipelines.readers.grids.arrays import as_container, is_dated_by_day
from pipelines.readers.grids.contents import Container
from pipelines.readers.grids.scan import layout_of
from pipelines.readers.monitors.wanted import standard_name
from pipelines.readers.tables.frames import Frame
from pipelines.readers.tables.table import column_key
from pipelines.user_cache import user_cache
from pipelines.work.execution import usable_cores

ModelChoice = str | Mapping[str, Any] | Model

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
    content["sampler"] = _section(caller, options, "sampler") | sampler
    tables, arrays = {MONITORS: as_readings("readings", readings)}, {}
    content["monitors"] = _section(caller, options, "monitors") | {"files": "readings"}
    if (secondary := options.pop("secondary", None)) is not None:
        tables[SECONDARY] = as_readings("secondary", secondary)
        content["monitors"]["secondary"] = content["monitors"].get("secondary", {}) | {"files": "secondary"}
    if content.get("pollutant") is None:
        content["pollutant"] = _pollutants_of(tables[MONITORS])
    if field is not None:
        dataset = as_dataset("field", field)
        pollutants = np.atleast_1d(plain(content["pollutant"])).tolist()
        arrays[GRID] = as_container("field", dataset)
        content["grid"] = _grid_section(dataset, arrays[GRID], pollutants, _section(caller, options, "grid"))
    elif "grid" in options:
        raise InputError(f"{caller}: grid describes the field, and there is none. Give one, or remove grid.")

    given, content["covariates"] = options.pop("covariates", ()), []
    for covariate in [given] if isinstance(given, str | xr.DataArray) else given:
        if isinstance(covariate, str):
            content["covariates"].append({"column": covariate})
        elif isinstance(covariate, xr.DataArray) and covariate.name:
            name = str(covariate.name)
            content["covariates"].append({"files": name, "variable": name})
            arrays[covariate_key(name)] = as_container(name, as_dataset(name, covariate))
        else:
            raise InputError(
                f"{caller}: give each covariate as a column's name, or as a DataArray with a name."
            )
    content["models"] = _with_members([_entry(caller, model, options) for model in models])
    settings = settings_from(Settings, content | {"output": library_folder()}, caller)
    if field is None and not any(
        str(name).lower().startswith(("model", "lag_", "spectral_")) for name in readings
    ):
        _require_no_field(caller, settings)
    return settings, Held(tables, arrays)


def settings_from(kind: type[Section], content: Mapping[str, Any], caller: str) -> Section:
    return checked(kind, plain(content), caller)


def plain(value: Any) -> Any:
    """A copy in which arrays, their scalars and other collections are what YAML would give."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | set | range):
        return list(map(plain, value))
    if (
        isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index | xr.DataArray)
        and np.ndim(value) < 2
    ):
        values = np.asarray(value)
        return (values.astype("datetime64[s]") if values.dtype.kind == "M" else values).tolist()
    return value


def as_day(day: object) -> date:
    try:
        return pd.Timestamp(str(plain(day))).to_pydatetime().date()
    except ValueError:
        raise InputError(f"plot: {day!r} is not a day. Write it like '2005-05-22'.") from None


def worker_count(workers: int | None) -> int:
    if workers is not None and not (isinstance(workers, int | np.integer) and workers > 0):
        raise InputError(f"workers is {workers!r}. Give 1 or more, or leave it out to use all the cores.")
    return int(workers or usable_cores())


def _section(caller: str, options: dict[str, Any], key: str) -> dict[str, Any]:
    """Takes it out of the options."""
    if not isinstance(given := options.pop(key, None), Mapping | None):
        raise InputError(f"{caller}: {key} is a {type(given).__name__}. Give a dict of its keys.")
    return dict(given or {})


def _require_no_field(caller: str, settings: Settings) -> None:
    for entry in () if settings.monitors.columns else settings.models:
        if entry.model.needs().requires_field:
            raise InputError(
                f"{caller}: {entry.name} needs a model's field. Give one, or a column `model` in the readings, "
                "or choose a model that does without, such as kriging or dlfuse-daily."
            )


def _pollutants_of(frame: Frame) -> list[str]:
    if not (names := [name for name in frame.names if column_key(name) == "pollutant"]):
        raise InputError(
            "readings has no column 'pollutant'. Say what they measure, as in pollutant='ozone'."
        )
    values = frame.columns()[names[0]].dropna().unique()
    return list(dict.fromkeys(standard_name(str(name)) for name in values))


def _grid_section(
    dataset: xr.Dataset, container: Container, pollutants: list[str], given: Mapping[str, Any]
) -> dict[str, Any]:
    """A Dataset's variables are named for their pollutants, unless `given` says otherwise."""
    names = [name for name in layout_of(container).gridded_names(container) if name in dataset.data_vars]
    variable = names[0] if len(names) == len(pollutants) == 1 else {name: name for name in pollutants}
    return {
        "variable": variable,
        "step": "day" if is_dated_by_day(dataset) else None,
        **given,
        "files": "field",
    }


def _entry(caller: str, model: ModelChoice, options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(model, str | Mapping):
        return (dict(model) if isinstance(model, Mapping) else {"kind": model}) | options
    if not isinstance(model, Model):
        raise InputError(
            f"{caller}: a model is a {type(model).__name__}. Give one kind, such as 'dlfuse', a dict with a kind, or "
            "an instance of Model. cross_validate compares several."
        )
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
