"""`predict`: maps, tables and joint draws from the fits to all the monitors, and then the exposures."""

from pipelines.config.settings import Settings
from pipelines.store.outgrown import remove_others, remove_outgrown
from pipelines.store.set_aside import set_aside_foreign_files
from pipelines.work.execution import Execution, Outcome
from pipelines.work.exposures import write_exposures
from pipelines.work.jobs import run_jobs
from pipelines.work.plan import Plan, load_plan
from pipelines.work.predicting import prediction_jobs, run_job
from pipelines.work.predictions import predicting_units, products_of
from pipelines.work.targets import asked_for, cautions, check_targets, lay_out_targets, targets_version


def predict(settings: Settings, execution: Execution | None = None, plan: Plan | None = None) -> Outcome:
    wanted, outcome = asked_for(settings.predict), Outcome("predict", settings.output / "predict")
    if plan is None:  # a mistake in the settings comes before any in the run folder
        check_targets(settings)
        plan = load_plan(settings)
    execution = execution or Execution()
    check_targets(settings, plan)
    fitted, outcome.problems = plan.finished(predicting_units(plan))
    products = products_of(plan, fitted, targets_version(plan))
    results = [result for made in products for result in made.results]
    due = [result for result in results if execution.force or result.state() != "done"]
    parts = [part for made in products for part in made.parts if part.result not in due]
    due += [part.result for part in parts if part.sums and part.sums.state() != "done"]
    outcome.notes = set_aside_foreign_files(due)
    for jobs in filter(None, prediction_jobs(lay_out_targets(plan), products, due) if due else ()):
        cores_each = max(execution.workers // len(jobs), 1)  # more threads would only take more memory
        run_jobs(run_job, jobs, execution, "Predicting", most_threads=cores_each)

    for made in products:
        if made.entry.model.joint_over_periods:
            outcome.notes += remove_outgrown([part.result for part in made.parts])
            outcome.notes += remove_others(settings.output, f"sums/{made.entry.name}", made.sums)
        outcome.notes += cautions(made.entry, wanted)
    outcome.done, outcome.skipped = len(due), len(results) - len(due)
    outcome.notes += list(dict.fromkeys(note for result in due for note in result.details()["notes"]))
    write_exposures(plan, products, execution, outcome)
    return outcome
