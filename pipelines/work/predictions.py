"""The folders that `predict` should make, and what each is made from."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipelines.config.periods import period_spans
from pipelines.config.settings import NamedModel
from pipelines.errors import InputError
from pipelines.products.sums import segments
from pipelines.scoring.splits import ALL
from pipelines.spans import Span
from pipelines.store.fingerprints import fingerprint
from pipelines.store.receipts import Result
from pipelines.work.plan import Plan
from pipelines.work.targets import asked_for, targets_version
from pipelines.work.units import FitUnit


@dataclass(frozen=True)
class Part:
    """The fits of one model to one period, and the folder that is made from them."""

    period: Span
    units: list[FitUnit]  # one, or one for each pollutant
    result: Result
    sums: Result | None = None  # of a window's draws, where some mean needs them
    segments: Sequence[Span] = ()  # the runs of days that those are kept for


@dataclass(frozen=True)
class Mean:
    """The mean over some days of a model's parts. It shares the folder of a part that has just those days."""

    span: Span
    result: Result


@dataclass(frozen=True)
class Products:
    """The folders of one model."""

    entry: NamedModel
    parts: list[Part]
    mean: Mean | None  # over all the days
    period_means: Sequence[Mean] = ()  # the others

    @property
    def means(self) -> list[Mean]:
        return [mean for mean in (self.mean, *self.period_means) if mean]

    @property
    def results(self) -> list[Result]:
        return list(
            dict.fromkeys([*(part.result for part in self.parts), *(mean.result for mean in self.means)])
        )

    @property
    def sums(self) -> list[Result]:
        return [part.sums for part in self.parts if part.sums]


def planned_products(plan: Plan) -> list[Products]:
    """What `predict` makes, once every fit has been tried. Asks no server."""
    if plan.settings.predict is None:
        return []
    try:
        version = targets_version(plan)
    except InputError:  # `predict` will download the file, or say what is wrong
        version = ""
    return products_of(
        plan, [unit for unit in predicting_units(plan) if not unit.result.has_failed()], version
    )


def predict_results(plan: Plan) -> list[Result]:
    return [result for made in planned_products(plan) for result in made.results]


def predicting_units(plan: Plan) -> list[FitUnit]:
    names = {entry.name for entry in plan.settings.predicting}
    return [unit for unit in plan.units if unit.split.name == ALL.name and unit.entry.name in names]


def products_of(plan: Plan, fitted: list[FitUnit], targets: str) -> list[Products]:
    """`targets` is their version."""
    settings, wanted, digests = plan.settings, asked_for(plan.settings.predict), plan.ingested.day_digests
    options = wanted.draws, wanted.format, [(name, wanted.levels(name)) for name in settings.pollutant]
    common = (
        targets,
        options,
        settings.sampler.seed,
        settings.lags,
        *(["aqi"] if wanted.aqi and wanted.grid else []),
    )
    run = plan.ingested.span
    mapped = period_spans(wanted.periods, run).values() if wanted.grid else ()
    spans = list(dict.fromkeys([*([run] if wanted.period_mean else []), *mapped]))
    grouped: dict[str, dict[Span, list[FitUnit]]] = defaultdict(lambda: defaultdict(list))
    for unit in fitted:
        grouped[unit.entry.name][unit.period].append(unit)

    products = []
    for name, periods in grouped.items():
        parts = []
        for period, units in sorted(periods.items()):
            inputs = [unit.result.fingerprint for unit in units], [digests.get(day) for day in period.days]
            result = Result(settings.output, f"predict/{name}/{period}", fingerprint(common, inputs))
            parts.append(Part(period, units, result))
        products.append(_with_means(settings.model_named(name), parts, spans, run))
    return products


def _with_means(entry: NamedModel, parts: list[Part], spans: list[Span], run: Span) -> Products:
    def named(stage: str, span: Span, *made_from: object) -> Result:
        return Result(parts[0].result.root, f"{stage}/{entry.name}/{span}", fingerprint(*made_from))

    means = {
        span: Mean(span, named("predict", span, "mean", [part.result.fingerprint for part in within]))
        for span in spans
        if (within := parts_in(parts, span))
    }
    for index, part in enumerate(parts):
        if entry.model.joint_over_periods and any(parts_in([part], span) for span in means):
            cuts = segments(part.period, spans)
            part = replace(
                part, sums=named("sums", part.period, part.result.fingerprint, cuts), segments=cuts
            )
        parts[index] = replace(part, result=means[part.period].result) if part.period in means else part
    return Products(entry, parts, means.pop(run, None), list(means.values()))


def parts_in(parts: list[Part], span: Span) -> list[Part]:
    return [part for part in parts if part.period.start <= span.end and part.period.end >= span.start]
