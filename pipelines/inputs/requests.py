"""Stopping, before anything is fitted, if the `predict` section asks for what the inputs cannot give."""

from collections.abc import Sequence

from pipelines.config.products import MapGrid, Predict
from pipelines.config.settings import NamedModel
from pipelines.errors import InputError
from pipelines.exposures.geotiff import require_rasterio
from pipelines.inputs.cohort import load_cohort
from pipelines.inputs.finder import LIKE, Finder
from pipelines.inputs.predictors import Recipe
from pipelines.inputs.target_inputs import no_field_on_map
from pipelines.inputs.targets import target_files
from pipelines.options import suggestion
from pipelines.products.aqi import AQI_SCALES
from pipelines.readers.cohort import Cohort


def check_request(
    wanted: Predict, recipe: Recipe, has_grid: bool, finder: Finder, matched: bool = False
) -> None:
    """Also downloads what it names. `recipe.models` are those that predict, and their members."""
    for name in wanted.exceedance if isinstance(wanted.exceedance, dict) else ():
        if name not in recipe.pollutants:
            raise InputError(
                f"predict.exceedance: {name!r} is not in `pollutant`. {suggestion(name, list(recipe.pollutants))}"
            )
    _check_cells(wanted, recipe.models, has_grid, finder)
    columns = [covariate.name for covariate in recipe.covariates if covariate.column]
    uses_covariates = any(entry.model.needs().covariates for entry in recipe.models)
    if columns and uses_covariates and (wanted.grid or wanted.areas):
        raise InputError(
            f"predict: the covariate {columns[0]!r} is a column of the monitor table, so it is not known "
            "on the grid. Give it as `files` and `variable`, or predict only at points that have that column."
        )
    if wanted.aqi and not AQI_SCALES.keys() & set(recipe.pollutants):
        raise InputError(f"predict.aqi: only {', '.join(AQI_SCALES)} have an index. Remove it.")
    if "geotiff" in wanted.exports:
        require_rasterio()
    if wanted.cohort:
        _check_addresses(load_cohort(wanted, finder)[0], recipe, has_grid, matched)
    target_files(wanted, finder)


def _check_addresses(cohort: Cohort, recipe: Recipe, has_grid: bool, matched: bool) -> None:
    """`matched` says that the monitor table is known to carry the model's values."""
    if (cohort.stays["area"] >= 0).all():
        return
    for entry in recipe.models:
        name, needs = entry.name, entry.model.needs()
        lacking = [each.name for each in recipe.covariates if each.column and needs.covariates]
        if not has_grid and (needs.uses_field if matched else needs.requires_field):
            lacking.append("the model field")
        if lacking:
            raise InputError(
                f"predict.cohort: {name} needs {lacking[0]} at each address, and has it only at the monitors. "
                "Give it as a grid, or predict with a model that does without."
            )


def _check_cells(wanted: Predict, models: Sequence[NamedModel], has_grid: bool, finder: Finder) -> None:
    if not isinstance(wanted.grid, MapGrid):
        if not has_grid and (wanted.grid or wanted.areas):
            raise InputError(
                f"predict.{'grid' if wanted.grid else 'areas'} is made from the model's cells. Add a `grid` section, "
                "or give cells of your own, as in predict: {grid: {resolution_km: 12}}."
            )
        return
    if wanted.grid.like:
        finder.gridded(wanted.grid.like, LIKE)
    for entry in models:
        needs = entry.model.needs()
        if not has_grid and needs.requires_field:
            raise no_field_on_map(entry.name)
        if needs.polygons and wanted.areas:
            raise InputError(
                f"predict.grid: {entry.name} makes its areas from the model's own cells. Set grid: true."
            )
