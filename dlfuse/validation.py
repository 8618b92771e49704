"""Scoring models on readings that they have not seen."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from dlfuse.arguments import ModelChoice, study, worker_count
from dlfuse.objects import Field, File, as_frame
from dlfuse.telling import tell
from pipelines.config.validation import Validation
from pipelines.errors import InputError
from pipelines.models.base import Model
from pipelines.work.in_memory import Fits

_DEFAULT_FOLDS = 5
_DESIGNS = {"folds", "holdout_sites", "train_sites", "forecast_days"}


def cross_validate(
    readings: pd.DataFrame,
    field: Field | None = None,
    models: ModelChoice | Sequence[ModelChoice] = ("raw", "ds", "dlfuse"),
    folds: int | Mapping[str, Any] | pd.Series | pd.DataFrame | File | None = None,
    *,
    workers: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The table of evaluate/metrics.csv, with the best model first. Writes nothing.

    `folds` is a number of random groups of sites, five by default; or each site's fold, as a mapping or a table.
    `options` are as for `fit`, and the keys of `validation`: `by`, `repeats`, or another design, such as
    `holdout_sites` with a list of sites. A model's own options go in its mapping. `attrs["notes"]` has the notes.

    >>> scores = dlfuse.cross_validate(readings, field, ["raw", "ds"], folds=3)
    >>> scores["model"].tolist()
    ['ds', 'raw']
    """
    design = {key: options.pop(key) for key in Validation.model_fields.keys() - {"seed"} if key in options}
    if folds is not None or not _DESIGNS & design.keys():
        design["folds"] = _DEFAULT_FOLDS if folds is None else folds
    tables = {}
    for key in ("folds", "holdout_sites"):
        if (rows := _as_table(key, design.get(key))) is not None:
            tables[f"validation.{key}"], design[key] = as_frame(key, rows), key
        elif isinstance(design.get(key), os.PathLike):
            design[key] = os.fspath(design[key])
    listed = [models] if isinstance(models, str | Mapping | Model) else list(models)
    if not listed:
        raise InputError("cross_validate: models is empty. Name some, as in ['raw', 'ds', 'dlfuse'].")
    settings, held = study("cross_validate", readings, field, listed, options, validation=design)
    fits = Fits.make(settings, replace(held, tables={**held.tables, **tables}), worker_count(workers))
    metrics = fits.score()[0].reset_index(drop=True)
    metrics.attrs["notes"] = tell(fits.notes, fits.problems)
    return metrics


def _as_table(key: str, given: Any) -> pd.DataFrame | None:
    """Of sites, or of sites and their folds. None for a number or a file."""
    if isinstance(given, pd.DataFrame):
        return given
    if not pd.api.types.is_list_like(given):
        return None
    if key == "holdout_sites":
        return pd.DataFrame({"site": list(given)})
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            "cross_validate: give folds as a number, or as a mapping from each site to its fold."
        )
    return pd.DataFrame(list(given.items()), columns=["site", "fold"])
