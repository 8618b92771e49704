"""One job of the predict stage: from stored fits to finished folders."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from pipelines.features.predictors import Predictors
from pipelines.models.base import Model, blocks
from pipelines.models.data import Targets
from pipelines.products.files import Order, ProductFiles
from pipelines.products.streams import PeriodMean, Source, step_chunks
from pipelines.products.summaries import Columns
from pipelines.spans import Span
from pipelines.stages.execution import Advance
from pipelines.stages.plan import FitUnit
from pipelines.store.atomic import atomic_path
from pipelines.store.receipts import Result


@dataclass(frozen=True)
class Part:
    """The fits of one model to one period, and the folder that is made from them."""

    period: Span
    units: list[FitUnit]  # one, or one for each pollutant
    result: Result


@dataclass(frozen=True)
class Mean:
    """The mean over a model's parts. It shares the folder of a part that spans all the days."""

    span: Span
    result: Result


@dataclass(frozen=True)
class Job:
    """A single part; or all of a model's parts in turn, since their mean needs every day's draws."""

    model: Model
    order: Order
    predictors: Predictors
    seed: int
    parts: list[Part]
    mean: Mean | None
    due: list[Result]  # a part that is not among these is drawn only for the mean
    notes: list[str]  # on the targets


def run_job(job: Job, threads: int, advance: Advance) -> None:
    order, mean = job.order, job.mean
    with ExitStack() as stack:
        totals = None
        if mean:
            totals = PeriodMean(order.layout, order.quantities, order.draw_count, mean.result.root)
            stack.callback(totals.close)
        for part in job.parts:
            if part.result not in job.due:
                _draw_part(job, part, None, totals, threads, advance)
                continue
            with _publishing(part.result, job.notes) as (folder, notes):
                _draw_part(job, part, folder, totals, threads, advance)
                if mean and totals and mean.result == part.result:
                    notes += _write_mean(job, mean.span, folder, totals)
        if mean and totals and mean.result != job.parts[0].result:
            with _publishing(mean.result, job.notes) as (folder, notes):
                notes += _write_mean(job, mean.span, folder, totals)


@contextmanager
def _publishing(result: Result, target_notes: list[str]) -> Iterator[tuple[Path, list[str]]]:
    notes = list(target_notes)
    with atomic_path(result.path) as folder:
        folder.mkdir()
        yield folder, notes
    result.record(notes=notes)


def _draw_part(
    job: Job, part: Part, folder: Path | None, totals: PeriodMean | None, threads: int, advance: Advance
) -> None:
    order, steps = job.order, job.model.steps(part.period)
    layout, targets = order.layout, _targets(job)
    sources = [_source(job, unit, targets) for unit in part.units if len(targets)]
    share = 1 / (len(job.parts) * len(steps) * sum(len(source.blocks) for source in sources) or 1)
    with ExitStack() as stack:
        files = folder and stack.enter_context(
            closing(ProductFiles(folder, order, steps, _monitors(job, [part])))
        )
        for index, step in enumerate(steps):
            columns = Columns(len(order.quantities), layout.size)
            for source in sources:
                for chunk in step_chunks(
                    source, step.start, layout, columns, part.result.root, lambda: advance(share), threads
                ):
                    if files:
                        files.add(index, chunk, columns)
                    if totals:
                        totals.add(step, chunk, columns)
                if files and layout.on_map is not None:
                    for name, layer in source.predictor.layers(step.start).items():
                        columns[name][source.pollutants, : layout.place_count] = layer.values
                        columns.described[name] = layer.long_name, layer.units
            if files:
                files.finish(index, columns)


def _targets(job: Job) -> Targets:
    layout = job.order.layout
    cells = len(layout.cells)
    points = layout.longitude[cells:], layout.latitude[cells:]
    point_cells = layout.grid.locate(*points) if layout.grid else np.full(len(points[0]), -1)
    return Targets(
        longitude=layout.longitude,
        latitude=layout.latitude,
        cell=np.r_[layout.cells, point_cells],
        predictors=job.predictors,
        is_point=np.arange(layout.place_count) >= cells,
        areas=layout.model_areas,
    )


def _source(job: Job, unit: FitUnit, targets: Targets) -> Source:
    """The period is in the seed: days that were fitted apart are independent, and the others joint."""
    order, own = job.order, unit.data.pollutants
    names = [quantity.name for quantity in order.quantities]
    seed = job.seed, "predict", order.model_name, *own, unit.period
    return Source(
        [names.index(name) for name in own],
        unit.load().predictor(targets),
        blocks(order.draw_count, len(targets) * len(own), *seed),
    )


def _monitors(job: Job, parts: list[Part]) -> list[np.ndarray]:
    sites = {quantity.name: [np.empty((0, 3))] for quantity in job.order.quantities}
    for data in (unit.data for part in parts for unit in part.units):
        for name, values in zip(data.pollutants, data.values, strict=True):
            sites[name].append(data.sites.positions_km[np.isfinite(values).any(axis=0)])
    return [np.unique(np.vstack(positions), axis=0) for positions in sites.values()]


def _write_mean(job: Job, span: Span, folder: Path, totals: PeriodMean) -> list[str]:
    notes = [
        f"The period mean of {quantity.name} from {job.order.model_name} covers {len(used)} of "
        f"{len(span.days)} days. It leaves out {_in_words(sorted(set(span.days) - used))}."
        for quantity, used in zip(job.order.quantities, totals.days_used, strict=True)
        if len(used) < len(span.days)
    ]
    if len(job.parts) > 1 and job.model.has_intervals:
        apart = "days" if job.parts[0].period.start == job.parts[0].period.end else "periods"
        notes.append(
            f"{job.order.model_name} is fitted to its {apart} one at a time, so their errors are treated as "
            "independent, and the intervals of its period mean are too narrow."
        )
    files = ProductFiles(folder, job.order, [span], _monitors(job, job.parts), True, " ".join(notes))
    with closing(files):
        columns = totals.columns()
        for chunk in totals.chunks():
            files.add(0, chunk, columns)
        files.finish(0, columns)
    return notes


def _in_words(days: list[date]) -> str:
    runs = np.split(np.array(days), np.flatnonzero(np.diff([day.toordinal() for day in days]) > 1) + 1)
    return ", ".join(Span(run[0], run[-1]).in_words() for run in runs)
