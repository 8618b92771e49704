"""The jobs of the predict stage: from stored fits to finished folders."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipelines.features.predictors import Predictors
from pipelines.models.base import Fitted, Model
from pipelines.models.data import Training
from pipelines.products.drawing import Drawing
from pipelines.products.files import Order
from pipelines.products.sums import Sums
from pipelines.store.atomic import atomic_path
from pipelines.store.receipts import Result
from pipelines.work.execution import Advance
from pipelines.work.predictions import Mean, Part, Products, parts_in
from pipelines.work.targets import LaidOut


@dataclass(frozen=True)
class Job:
    """A single part; or a mean, with all the parts that it needs."""

    model: Model
    order: Order
    predictors: Predictors
    seed: int
    parts: list[Part]
    mean: Mean | None
    due: list[Result]  # a part that is not among these is only drawn, or its sums read, for the mean
    notes: list[str]  # on the targets

    @property
    def drawing(self) -> Drawing:
        return Drawing(self.model, self.order, self.predictors, self.seed)


def prediction_jobs(
    targets: LaidOut, products: list[Products], due: list[Result]
) -> tuple[list[Job], list[Job]]:
    """Those that draw, and then those that need the sums which windows store."""
    first, then = list[Job](), list[Job]()
    for made in products:
        model, drawing = made.entry.model, targets.drawing(made.entry)
        job = Job(model, drawing.order, drawing.predictors, drawing.seed, [], None, [], targets.notes)
        shared = {mean.result for mean in made.means}
        left = {part.result: part for part in made.parts if part.result in due and part.result not in shared}
        for mean in (mean for mean in made.means if mean.result in due):
            parts, writes = parts_in(made.parts, mean.span), [mean.result]
            if not model.joint_over_periods:  # it draws these anyway
                writes += [part.result for part in parts if left.pop(part.result, None)]
            from_sums = model.joint_over_periods and mean.result != parts[0].result
            (then if from_sums else first).append(replace(job, parts=parts, mean=mean, due=writes))
        first += [replace(job, parts=[part], due=[result]) for result, part in left.items()]
    return first, then


def run_job(job: Job, threads: int, advance: Advance) -> None:
    (_run_windows if job.model.joint_over_periods else _run_parts)(job, threads, advance)


def _run_parts(job: Job, threads: int, advance: Advance) -> None:
    """A mean draws all its days again: a day's draws of a whole map are too large to keep."""
    drawing, mean, root = job.drawing, job.mean, job.parts[0].result.root
    with ExitStack() as stack:
        running = (mean.span, stack.enter_context(closing(drawing.running_mean(root)))) if mean else None
        how = running, root, threads, lambda share: advance(share / len(job.parts))
        for part in job.parts:
            if part.result not in job.due:
                drawing.period(_fits(part), None, *how)
                continue
            with _publishing(part.result, job.notes) as (folder, notes):
                drawing.period(_fits(part), folder, *how)
                if mean and running and mean.result == part.result:
                    notes += drawing.mean(*running, _fitted_to(job), folder)
        if mean and running and mean.result != job.parts[0].result:
            with _publishing(mean.result, job.notes) as (folder, notes):
                notes += drawing.mean(*running, _fitted_to(job), folder)


def _run_windows(job: Job, threads: int, advance: Advance) -> None:
    """One window, with its own mean if that is wanted; or a mean from the sums that windows have stored."""
    drawing, mean, part = job.drawing, job.mean, job.parts[0]
    is_window = mean is None or mean.result == part.result
    with _publishing(mean.result if mean else part.result, job.notes, window=is_window) as (folder, notes):
        if is_window and part.sums:
            with _publishing(part.sums, []) as (sums, _):
                drawing.window(
                    _fits(part), folder, [Sums(sums, days) for days in part.segments], threads, advance
                )
        elif is_window:
            drawing.window(_fits(part), folder, [], threads, advance)
        if mean:
            stored = [Sums(p.sums.path, days) for p in job.parts if p.sums for days in p.segments]
            totals = drawing.stored_mean([each for each in stored if each.days.start in mean.span])
            notes += drawing.mean(mean.span, totals, _fitted_to(job), folder)


def _fits(part: Part) -> list[Fitted]:
    return [unit.load() for unit in part.units]


def _fitted_to(job: Job) -> list[Training]:
    return [unit.data for part in job.parts for unit in part.units]


@contextmanager
def _publishing(result: Result, target_notes: list[str], **details: Any) -> Iterator[tuple[Path, list[str]]]:
    notes = list(target_notes)
    with atomic_path(result.path) as folder:
        folder.mkdir()
        yield folder, notes
    result.record(notes=notes, **details)
