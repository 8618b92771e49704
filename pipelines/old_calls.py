"""Release 1's functions whose arguments or results have changed, in terms of today's. Only `moves` leads here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from pipelines.config.products import Predict
from pipelines.config.settings import Settings
from pipelines.features.predictors import Gridded, Predictors, TabulatedPredictors
from pipelines.geometry.areas import Areas
from pipelines.geometry.grid import Grid
from pipelines.geometry.region import Outline
from pipelines.inputs.designs import make_splits
from pipelines.inputs.finder import Finder
from pipelines.inputs.network import Network
from pipelines.inputs.predictors import Recipe, tabulate_predictors
from pipelines.inputs.requests import check_request
from pipelines.inputs.target_inputs import predictors_at_targets
from pipelines.inputs.targets import digest_targets, read_areas, read_layout, target_files
from pipelines.products.layout import Layout
from pipelines.scoring.pooling import SCORE_TABLES
from pipelines.scoring.splits import Split
from pipelines.store.ingested import Ingested
from pipelines.store.receipts import Result
from pipelines.work.evaluating import tables_from_folders
from pipelines.work.execution import Advance
from pipelines.work.lags import predictors_result, stored_predictors
from pipelines.work.plan import Plan
from pipelines.work.scores import all_table_results
from pipelines.work.targets import lay_out_targets, predicting_recipe
from pipelines.work.units import FitUnit


@dataclass(frozen=True)
class TargetFiles:
    points: Path | None
    areas: Path | None
    weights: list[Path]

    @classmethod
    def find(cls, settings: Settings, wanted: Predict, offline: bool = False) -> "TargetFiles":
        return cls(*target_files(wanted, Finder(settings.downloads, offline)))

    def named_in(self, wanted: Predict) -> Predict:
        areas = wanted.areas
        if areas:
            weights = areas.weights and areas.weights.model_copy(
                update={"files": tuple(map(str, self.weights))}
            )
            areas = areas.model_copy(update={"file": str(self.areas), "weights": weights})
        return wanted.model_copy(update={"points": self.points and str(self.points), "areas": areas})


def needs_positions(settings: Settings) -> bool:
    return settings.needs_positions


def region_outline(settings: Settings, offline: bool = False) -> Outline | None:
    return Finder(settings.downloads, offline).outline(settings.region)


def lags_result(settings: Settings, ingested: Ingested) -> Result:
    return predictors_result(settings.output, Recipe.of(settings), ingested)


def stored_lags(settings: Settings, ingested: Ingested) -> TabulatedPredictors:
    return stored_predictors(settings.output, Recipe.of(settings), ingested)


def tabulate(
    settings: Settings, network: Network, gridded: Gridded, advance: Advance = lambda share: None
) -> TabulatedPredictors:
    return tabulate_predictors(Recipe.of(settings), network, gridded, advance)


def validation_splits(settings: Settings, network: Network, offline: bool) -> tuple[list[Split], list[str]]:
    return make_splits(
        settings.validation, settings.sampler.seed, network, Finder(settings.downloads, offline)
    )


def check_predict(settings: Settings, wanted: Predict) -> TargetFiles:
    recipe = predicting_recipe(settings.model_copy(update={"predict": wanted}))
    check_request(wanted, recipe, settings.grid is not None, Finder(settings.downloads))
    return TargetFiles.find(settings, wanted, offline=True)


def targets_digest(settings: Settings, wanted: Predict, files: TargetFiles) -> str:
    return digest_targets(files.named_in(wanted), settings.region, Finder(settings.downloads, offline=True))


def load_areas(settings: Settings, grid: Grid | None) -> Areas | None:
    if not (settings.predict and settings.predict.areas):
        return None
    return read_areas(
        settings.predict.areas, region_outline(settings, True), grid, Finder(settings.downloads)
    )


def load_layout(
    settings: Settings, wanted: Predict, files: TargetFiles, grid: Grid | None
) -> tuple[Layout, list[str]]:
    finder, has_columns = Finder(settings.downloads, offline=True), any(c.column for c in settings.covariates)
    return read_layout(
        files.named_in(wanted), finder.outline(settings.region), finder, grid, None, has_columns
    )


def load_targets(plan: Plan, wanted: Predict, files: TargetFiles) -> tuple[Layout, Predictors, list[str]]:
    settings = plan.settings.model_copy(update={"predict": files.named_in(wanted)})
    targets = lay_out_targets(replace(plan, settings=settings))
    return targets.layout, targets.predictors, targets.notes


def target_predictors(
    settings: Settings, ingested: Ingested, layout: Layout, points: Path | None
) -> Predictors:
    return predictors_at_targets(Recipe.of(settings), ingested, layout, points)


def score_tables(
    settings: Settings, units: list[FitUnit], folders: Mapping[FitUnit, Path]
) -> list[pd.DataFrame]:
    return tables_from_folders(settings.models, units, folders)[: len(SCORE_TABLES)]


def table_results(plan: Plan) -> list[Result]:
    return all_table_results(plan)[: len(SCORE_TABLES)]
