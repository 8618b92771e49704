"""`fit`: every model, on every split and period that is not yet done."""

import logging
import time
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipelines.config.settings import Settings
from pipelines.errors import FitError
from pipelines.models.base import Fit
from pipelines.readers.redaction import redact
from pipelines.sampling.settings import Sampler
from pipelines.stages.execution import Advance, Execution, Outcome
from pipelines.stages.plan import FitUnit, load_plan
from pipelines.stages.work import run_jobs
from pipelines.store.fits import diagnostics_of, save_fit
from pipelines.store.set_aside import set_aside_foreign_files
from pipelines.store.tables import write_csv

log = logging.getLogger("dlfuse")


def fit(settings: Settings, execution: Execution | None = None) -> Outcome:
    execution, plan = execution or Execution(), load_plan(settings, offline=False)
    if settings.predict:  # a mistake there should not wait until after the fits
        from pipelines.stages.predict import check_predict

        check_predict(settings, settings.predict)
    to_do = [unit for unit in plan.units if unit.result.state() != "done" or execution.force]
    moved = set_aside_foreign_files(unit.result for unit in to_do)
    units_of_model = Counter(unit.entry.name for unit in to_do)
    to_do.sort(key=lambda unit: -units_of_model[unit.entry.name])  # the last jobs get the threads
    for has_members in (False, True):
        jobs = [unit for unit in to_do if bool(unit.members) == has_members]
        run_jobs(partial(_fit_unit, settings), jobs, execution, "Fitting", on_value=log.info)
    outcome = Outcome(
        "fit", settings.output / "fit", len(to_do), len(plan.units) - len(to_do), list(plan.notes)
    )
    outcome.notes += moved + plan.waiting_notes()
    rows = []
    for unit in plan.units:
        receipt = unit.result.receipt()
        details = receipt.get("details", {})
        rows.append(_diagnostics_row(unit, details, receipt.get("error")))
        outcome.notes += [f"{unit.entry.name}: {note}" for note in details.get("notes", ())]
        if "error" in receipt:
            outcome.problems.append(f"{unit}: {receipt['error']}")
        elif not details["converged"]:
            outcome.problems.append(
                f"{unit}: did not converge (R-hat {details['rhat_max']:.3f}, ESS {details['ess_min']:.0f}). "
                "Raise sampler.max_draws"
            )
    outcome.notes = list(dict.fromkeys(outcome.notes))
    write_csv(outcome.path / "diagnostics.csv", pd.DataFrame(rows), "%.6g")
    return outcome


def _fit_unit(settings: Settings, unit: FitUnit, threads: int, advance: Advance) -> str:
    from pipelines.sampling.compile import compilation_seconds
    from pipelines.sampling.convergence import arviz

    reached = [0.0]

    def progress(share: float) -> None:
        advance(max(share - reached[0], 0))
        reached[0] = max(share, reached[0])

    seed = (settings.sampler.seed, unit.entry.name, unit.split.name, unit.period, *unit.data.pollutants)
    sampler = Sampler(
        seed, threads=threads, progress=progress, **settings.sampler.model_dump(exclude={"seed"})
    )
    try:
        if unit.shortage:
            raise FitError(unit.shortage)
        if failed := [name for name, member in unit.members.items() if member.result.state() != "done"]:
            raise FitError(f"its member {failed[0]} failed")
        members = {name: member.load(likelihood=True) for name, member in unit.members.items()}
        arviz()  # so that its import is not counted as sampling
        with compilation_seconds() as compiling:
            start = time.perf_counter()
            made = unit.entry.model.fit(unit.data, sampler, members)
            seconds = time.perf_counter() - start
    except FitError as error:
        unit.result.record_failure(str(error))
        return f"{unit}: {error}"
    seconds -= sum(compiling)
    save_fit(unit.result.path, made, unit.data, _stored_settings(settings, unit), unit.fingerprints)
    unit.result.record(seconds=seconds, criteria=_criteria(unit, made), **diagnostics_of(made))
    return f"{unit}: fitted in {seconds:.1f} s"


def _stored_settings(settings: Settings, unit: FitUnit) -> dict[str, Any]:
    def without_credentials(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_credentials(item) for key, item in value.items()}
        if isinstance(value, list):
            return [without_credentials(item) for item in value]
        return redact(value) if isinstance(value, str) else value

    general = settings.model_dump(mode="json", exclude={"models", "output", "predict"})
    model = {"kind": unit.entry.kind, "name": unit.entry.name, **unit.entry.model.model_dump(mode="json")}
    return without_credentials(general | {"model": model})


def _criteria(unit: FitUnit, made: Fit) -> dict[str, dict[str, float]]:
    """WAIC and LOO by pollutant, while the log-likelihood is in memory."""
    from pipelines.scoring.information import information_criteria

    if "log_likelihood" not in made.groups:
        return {}
    terms, data = made.groups["log_likelihood"]["value"], unit.data
    of_term = (
        terms["pollutant"].values
        if "pollutant" in terms.coords
        else np.array(data.pollutants)[data.readings[0]]
    )
    if len(data.pollutants) == 1:
        return {data.pollutants[0]: information_criteria(terms.values)}
    return {name: information_criteria(terms.values[..., of_term == name]) for name in data.pollutants}


def _diagnostics_row(unit: FitUnit, details: dict[str, Any], error: str | None) -> dict[str, Any]:
    return {
        "model": unit.entry.name,
        "split": unit.split.name,
        "when": str(unit.period),
        "n_obs": len(unit.data.readings[0]),
        **{name: details.get(name) for name in ("seconds", "ess_min", "rhat_max")},
        "converged": details.get("converged", False),
        "geweke_max": details.get("geweke_max"),
        "pollutant": " ".join(unit.data.pollutants),
        "error": error,
    }
