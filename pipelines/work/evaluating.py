"""Scoring one unit, and pooling the scores of many."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pipelines.config.settings import NamedModel
from pipelines.models.base import Fitted
from pipelines.scoring.held_out import score_held_out
from pipelines.scoring.pooling import PREDICTIONS, Entrant, Scored, joined_scores, pooled_tables
from pipelines.store.exhibits import save_exhibits
from pipelines.store.parts import Parts
from pipelines.store.receipts import Result
from pipelines.store.scored import join_rows, load_month, load_scored, save_month, save_scored
from pipelines.store.tables import write_csv
from pipelines.work.execution import Advance
from pipelines.work.plan import Plan
from pipelines.work.scores import score_result
from pipelines.work.units import FitUnit

_DIGITS = "%.7g"


class Evaluation(NamedTuple):
    write: Callable[[FitUnit, Path, int], dict[str, int]]  # fills a folder, and gives its receipt's details
    unit: FitUnit
    result: Result


def run_evaluation(seed: int, job: Evaluation, threads: int, advance: Advance) -> None:
    job.result.record(**job.write(job.unit, job.result.path, seed))


def write_exhibits(unit: FitUnit, folder: Path, seed: int) -> dict[str, int]:
    save_exhibits(folder, unit.entry.model.exhibits(unit.load()))
    return {}


def write_scores(unit: FitUnit, folder: Path, seed: int) -> dict[str, int]:
    table, summed_misses = score_unit(unit, unit.load(), seed)
    save_scored(folder, table, summed_misses)
    return {"unpredicted": table.attrs["unpredicted"]}


def score_unit(unit: FitUnit, fitted: Fitted, seed: int) -> Scored:
    names = (seed, "evaluate", unit.entry.name, unit.split.name, unit.period, *unit.data.pollutants)
    return score_held_out(fitted, *unit.held_out, *names)


def unpredicted_notes(unit: FitUnit, count: int) -> list[str]:
    return [f"{unit}: {count} held-out readings could not be predicted, and are not scored."] * bool(count)


def write_tables(
    plan: Plan, fitted: list[FitUnit], scored: list[FitUnit], tables: list[Result], parts: Parts
) -> None:
    """Each month's scores are joined once, and kept among the `parts`."""

    def write(units: list[FitUnit], path: Path) -> None:
        joined = joined_scores((_stored(unit), load_scored(score_result(unit).path)) for unit in units)
        save_month(path, *joined, PREDICTIONS, _DIGITS)

    months = []
    for name, units in _by_month(scored).items():
        sources = [
            (u.split.design, score_result(u).receipt()["checksum"], score_result(u).fingerprint)
            for u in units
        ]
        months.append(parts.get(f"{name}.zip", (PREDICTIONS, sources), partial(write, units)).path)
    entrants = list(map(_stored, scored if plan.settings.validation else fitted))
    made = pooled_tables(entrants, map(load_month, months), _without_grid(plan.settings.models))
    for result, table in zip(tables, made, strict=True):
        if result.path.stem == "predictions":
            join_rows(result.path, PREDICTIONS, months)
        else:
            write_csv(result.path, table, _DIGITS)
        result.record()
    parts.drop_unused()


def all_tables(
    models: Sequence[NamedModel],
    details: Mapping[FitUnit, Mapping[str, Any]],
    scores: Mapping[FitUnit, Scored],
) -> list[pd.DataFrame]:
    """The same tables, unstored. `details` are as in the fits' receipts."""
    entrants = {unit: _entrant(unit, own) for unit, own in details.items()}
    joined = (joined_scores((entrants[u], scores[u]) for u in units) for units in _by_month(scores).values())
    return pooled_tables(list(entrants.values()), joined, _without_grid(models))


def tables_from_folders(
    models: Sequence[NamedModel], units: Sequence[FitUnit], folders: Mapping[FitUnit, Path]
) -> list[pd.DataFrame]:
    scores = {unit: load_scored(folder) for unit, folder in folders.items()}
    return all_tables(models, {unit: unit.result.details() for unit in (*units, *folders)}, scores)


def _stored(unit: FitUnit) -> Entrant:
    return _entrant(unit, unit.result.details())


def _entrant(unit: FitUnit, details: Mapping[str, Any]) -> Entrant:
    return Entrant(unit.entry.name, unit.split, unit.data, unit.held_out.site_ids, details["criteria"])


def _by_month(units: Iterable[FitUnit]) -> dict[str, list[FitUnit]]:
    """The fits of one model and split that start in one month, by a path that names them."""
    months: dict[str, list[FitUnit]] = {}
    for unit in units:
        months.setdefault(f"{unit.entry.name}/{unit.split.name}/{unit.period.start:%Y-%m}", []).append(unit)
    return months


def _without_grid(models: Sequence[NamedModel]) -> dict[str, list[str]]:
    uses = {entry.name: entry.model.needs().uses_field for entry in models}
    return {
        entry.name: [other.name for other in models if other.kind == entry.kind and not uses[other.name]]
        for entry in models
        if uses[entry.name]
    }
