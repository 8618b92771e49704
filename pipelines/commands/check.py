"""`check`: read and validate everything that a run would, and store and fit nothing."""

from collections import Counter

from pipelines.commands.run import region_settings
from pipelines.config.settings import Settings
from pipelines.inputs.read import read_inputs
from pipelines.store.ingested import as_ingested
from pipelines.work.plan import preview_plan
from pipelines.work.targets import check_targets, lay_out_targets


def check(settings: Settings) -> list[str]:
    """What a run would do, and what it would warn of. Raises the error that would stop it."""
    lines = [
        f"{name}: {line}" if name else line
        for name, region in region_settings(settings).items()
        for line in _check_region(region)
    ]
    return [*lines, "The settings and inputs are in order."]


def _check_region(settings: Settings) -> list[str]:
    inputs = read_inputs(settings)
    lines = inputs.all_notes()
    if not settings.models:
        return lines
    plan = preview_plan(settings, as_ingested(inputs), offline=False)
    lines += [*plan.notes, *plan.waiting_notes()]
    lines += [f"Warning: {unit}: {unit.shortage}." for unit in plan.units if unit.shortage]
    if settings.predict:
        check_targets(settings, plan)
        lines += lay_out_targets(plan).notes
    fits = Counter(unit.entry.name for unit in plan.units)
    return [*lines, "Fits to make: " + ", ".join(f"{count} of {name}" for name, count in fits.items()) + "."]
