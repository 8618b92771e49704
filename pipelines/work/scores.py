"""The results that `evaluate` should make, and what each is made from."""

from weakref import WeakKeyDictionary

from pipelines.scoring.pooling import CALIBRATION_TABLES, SCALE_TABLE, SCORE_TABLES
from pipelines.scoring.splits import ALL
from pipelines.store.fingerprints import fingerprint
from pipelines.store.receipts import Result
from pipelines.work.plan import Plan
from pipelines.work.units import FitUnit

_score_results: WeakKeyDictionary[FitUnit, Result] = WeakKeyDictionary()


def score_result(unit: FitUnit) -> Result:
    if unit not in _score_results:  # each stage asks several times, for each of thousands of units
        made_from = fingerprint(unit.result.fingerprint, unit.held_out, unit.data.held_out)
        _score_results[unit] = Result(unit.result.root, f"evaluate/scored/{unit}", made_from)
    return _score_results[unit]


def all_table_results(plan: Plan) -> list[Result]:
    """Metrics, metrics by day and predictions; then the calibration tables, and the scores by scale."""
    receipts = {unit: unit.result.receipt() for unit in plan.units}
    parts = [(str(u), score_result(u).fingerprint, "error" in receipt) for u, receipt in receipts.items()]
    criteria = [receipt.get("details", {}).get("criteria") for receipt in receipts.values()]
    made_from, names = fingerprint(parts, criteria), (*SCORE_TABLES, *CALIBRATION_TABLES, SCALE_TABLE)
    return [Result(plan.settings.output, f"evaluate/{name}.csv", made_from) for name in names]


def exhibit_results(plan: Plan) -> list[tuple[FitUnit, Result]]:
    """From each model's fit to all the monitors, or else from its first split."""
    found = []
    for entry in plan.settings.models:
        own = [unit for unit in plan.units if unit.entry is entry and "error" not in unit.result.receipt()]
        splits = [unit.split.name for unit in own]
        for unit in own if entry.model.has_exhibits() else ():
            if unit.split.name == (ALL.name if ALL.name in splits else splits[0]):
                choices, of_fit = entry.model.exhibit_choices(), unit.result.fingerprint
                made_from = fingerprint(of_fit, choices) if choices else of_fit
                found.append((unit, Result(unit.result.root, f"evaluate/exhibits/{unit}", made_from)))
    return found
