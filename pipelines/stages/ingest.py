"""Turn the input files into tidy readings and daily fields, which are all that later stages read."""

from datetime import date

from pipelines.config.settings import Settings
from pipelines.errors import TryLater
from pipelines.inputs.days import require_plausible_start, warn_of_far_end
from pipelines.inputs.lateness import late_days
from pipelines.store.ingested import read_ingested
from pipelines.store.screened import screen_result
from pipelines.work.execution import Execution, Outcome
from pipelines.work.ingestion import bring_up_to_date, require_not_late


def ingest(settings: Settings, execution: Execution = Execution()) -> Outcome:  # noqa: B008  (it is frozen)
    """Its receipt's details hold `rows`, `readings`, `dropped` (counts by reason) and `notes`."""
    try:
        result, done = bring_up_to_date(settings, execution)
    except TryLater as error:
        require_plausible_start(settings.dates)
        require_not_late(settings.output, settings.dates, settings.alerts.late_days, str(error))
        raise
    details = result.details()
    notes = [*details["notes"], *warn_of_far_end(settings.dates)]
    outcome = Outcome("ingest", result.path, done=int(done), skipped=int(not done), notes=notes)
    screened = screen_result(result).details()
    outcome.notes += screened["notes"]
    outcome.problems += screened["problems"].values()
    for key, text in screened["warnings"].items():
        outcome.warn(text, key)
    if (limit := settings.alerts.late_days) is not None:
        ingested = read_ingested(result.path)
        newest = date.fromisoformat(details.get("newest", str(ingested.days[-1])))
        outcome.problems += late_days(ingested, settings.dates, newest, limit)
    return outcome
