"""The end of `predict`: the tables and exports under `exposure/`, from the folders of predictions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

from pipelines.config.periods import period_spans
from pipelines.config.products import Predict
from pipelines.errors import InputError
from pipelines.exposures import benmap
from pipelines.exposures.cohort import cohort_tasks
from pipelines.exposures.days import csv_task, parquet_tasks
from pipelines.exposures.geotiff import geotiff_tasks
from pipelines.exposures.periods import period_task
from pipelines.exposures.places import Fits, Source
from pipelines.exposures.stored import Folder, Predictions, overlap
from pipelines.exposures.tasks import Make, Shelf, Task, perform, with_needs
from pipelines.features.predictors import GridPredictors
from pipelines.inputs.cohort import People, load_people
from pipelines.products.aqi import AQI_SCALES
from pipelines.store.receipts import Result
from pipelines.store.set_aside import set_aside_foreign_files
from pipelines.work.execution import Advance, Execution, Outcome
from pipelines.work.jobs import run_jobs
from pipelines.work.plan import Plan
from pipelines.work.predictions import Products
from pipelines.work.targets import cells_of, quantities


def write_exposures(plan: Plan, products: Sequence[Products], execution: Execution, outcome: Outcome) -> None:
    """Call once the folders of `products` are made."""
    settings, wanted = plan.settings, plan.settings.predict
    assert wanted
    people = _people(plan, wanted)
    tasks = {made.entry.name: _tasks(plan, wanted, made, people) for made in products}
    for entry in settings.predicting:
        outcome.notes += _shelf(settings.output, entry.name).clear(tasks.get(entry.name, ()))
    every = (task for own in tasks.values() for task in own)
    due = with_needs(every, lambda task: execution.force or task.result.state() != "done")
    notes = set_aside_foreign_files(task.result for task in due)

    def turn(task: Task) -> tuple[int, bool]:
        return task.depth, task.heavy

    for (_, heavy), group in groupby(sorted(due, key=turn), turn):
        where = execution if heavy else replace(execution, workers=1, scheduler=None)
        jobs = [(task.result, task.make) for task in group]
        notes += [note for found in run_jobs(_perform, jobs, where, "Exposures") for note in found]
    if due:
        outcome.notes.insert(0, f"Exposures are in {settings.output / 'exposure'}.")
        notes += _notes(plan, wanted, products, people)
    outcome.notes += list(dict.fromkeys(notes))
    for made in products:
        if caution := _caution(plan, wanted, made):
            outcome.warn(caution)


def exposure_results(plan: Plan, products: Sequence[Products]) -> list[Result]:
    """What `write_exposures` makes for the user. Asks no server."""
    if not (wanted := plan.settings.predict):
        return []
    try:
        people = _people(plan, wanted)
        return [task.result for made in products for task in _tasks(plan, wanted, made, people)]
    except InputError:  # `predict` will download the file, or say what is wrong
        return [Result(plan.settings.output, f"exposure/{made.entry.name}", "") for made in products]


def _perform(job: tuple[Result, Make], threads: int, advance: Advance) -> list[str]:
    return perform(*job)


def _people(plan: Plan, wanted: Predict) -> People | None:
    return (
        load_people(wanted, plan.finder, plan.ingested.gridded.grid, plan.region) if wanted.cohort else None
    )


def _shelf(folder: Path, model_name: str) -> Shelf:
    return Shelf(folder, f"exposure/{model_name}")


def _tasks(plan: Plan, wanted: Predict, made: Products, people: People | None) -> list[Task]:
    settings = plan.settings
    grid = cells_of(plan) if wanted.grid and wanted.exports else None
    shelf, predictions = _shelf(settings.output, made.entry.name), _predictions(plan, wanted, made)
    periods, tasks = period_spans(wanted.periods, plan.ingested.span), []
    for kind in [kind for kind in ("points", "areas") if getattr(wanted, kind)]:
        months = parquet_tasks(shelf, predictions, kind, wanted.aqi)
        tasks += months
        if wanted.periods:
            tasks.append(period_task(shelf, predictions, kind, periods, wanted.statistics))
        if "csv" in wanted.exports:
            tasks.append(csv_task(shelf, kind, months))
        if "benmap" in wanted.exports and kind == "areas" and wanted.areas:
            tasks += benmap.area_tasks(shelf, predictions, months, partial(plan.finder.areas, wanted.areas))
    if people:
        caution = _caution(plan, wanted, made)
        about = {"model": made.entry.name} | ({"comment": caution} if caution else {})
        fits = _fits(plan, made, predictions.draw_count)
        tasks += cohort_tasks(shelf, predictions, fits, people.cohort, people.inside, people.version, about)
    if grid and "benmap" in wanted.exports:
        tasks += benmap.grid_tasks(shelf, predictions, grid)
    if grid and "geotiff" in wanted.exports:
        means = [Folder(m.result.path, m.result.fingerprint, [m.span]) for m in made.means]
        tasks += geotiff_tasks(shelf, predictions, grid, means)
    return tasks


def _predictions(plan: Plan, wanted: Predict, made: Products) -> Predictions:
    model = made.entry.model
    return Predictions(
        [Folder(part.result.path, part.result.fingerprint, model.steps(part.period)) for part in made.parts],
        quantities(plan),
        wanted.draws if model.has_intervals else 1,
    )


def _fits(plan: Plan, made: Products, draw_count: int) -> Fits:
    settings, gridded = plan.settings, plan.ingested.gridded
    sources = [
        Source(unit.period, [settings.pollutant.index(name) for name in unit.data.pollutants], unit.load)
        for part in made.parts
        for unit in part.units
    ]
    predictors = partial(GridPredictors, gridded, max_lag=settings.lags.max, transform=settings.transform)
    seed, joint = (settings.sampler.seed, "cohort", made.entry.name), made.entry.model.joint_over_periods
    return Fits(sources, predictors, gridded.grid, len(settings.pollutant), draw_count, seed, joint)


def _caution(plan: Plan, wanted: Predict, made: Products) -> str | None:
    model, fitted = made.entry.model, [part.period for part in made.parts]
    if not model.has_intervals or model.joint_over_periods or len(fitted) < 2:
        return None
    periods = period_spans(wanted.periods if wanted.points or wanted.areas else (), plan.ingested.span)
    crossed = any(sum(bool(overlap(fit, span)) for fit in fitted) > 1 for span in periods.values())
    tables = [name for name, asked in (("the periods", crossed), ("the cohort", wanted.cohort)) if asked]
    if not tables:
        return None
    apart = "days" if all(fit.start == fit.end for fit in fitted) else "periods"
    return (
        f"{made.entry.name} is fitted to its {apart} one at a time, so their errors are treated as independent, "
        f"and the intervals of {' and of '.join(tables)} are too narrow. Use dlfuse-daily for those."
    )


def _notes(plan: Plan, wanted: Predict, products: Sequence[Products], people: People | None) -> Iterator[str]:
    if people and not people.inside.all():
        yield (
            f"{(~people.inside).sum():,} of the cohort's {len(people.inside):,} stays lie outside the grid or the "
            f"region, the first on line {people.cohort.stays.index[people.inside.argmin()]}. Their days are missing."
        )
    for period in wanted.periods:
        if not period_spans([period], plan.ingested.span):
            yield f"predict.periods: {period.name} has no day in this run."
    if wanted.aqi and (others := [name for name in plan.settings.pollutant if name not in AQI_SCALES]):
        yield f"There is no AQI for {', '.join(others)}, so those columns are empty."
    for made in products if wanted.periods or wanted.aqi or people or "benmap" in wanted.exports else ():
        if not _predictions(plan, wanted, made).is_daily:
            yield (
                f"{made.entry.name} gives only means over several days. Each stands for all of its days in the "
                "exposures, and the AQI, highest days and percentiles are empty."
            )
