"""Does LOOIC rank `dlfuse` against `ds` as held-out monitors do? On six splits of the demo's day."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pipelines.algebra.gaussian import normal_log_density
from pipelines.commands.run import run
from pipelines.config import load_config
from pipelines.models.base import blocks
from pipelines.models.data import Targets
from pipelines.simulation.scenarios import simulate_day
from pipelines.work.execution import Execution
from pipelines.work.plan import load_plan
from pipelines.work.units import FitUnit

SPLITS, DRAWS = 6, 4000


def held_out_deviance(unit: FitUnit) -> float:
    """Minus twice the held-out readings' mean log density, times the number that train."""
    fitted, places, transform = unit.load(), unit.data.held_out, unit.data.transforms[0]
    assert places is not None
    without_error = np.zeros(len(places), bool)
    predictor = fitted.predictor(
        Targets(places.longitude, places.latitude, places.cell, places.predictors, without_error)
    )
    readings = transform.forward(unit.held_out.values[0, 0])[:, None]
    terms = [
        normal_log_density(
            readings - transform.forward(predictor.draw(unit.data.days[0], block)[0]),
            1 / fitted.fit.draws("sigma2")[block.rows(fitted.fit)],
        )
        for block in blocks(DRAWS, len(places), 1)
    ]
    return -2 * len(unit.data.sites) * float(np.mean(logsumexp(np.hstack(terms), axis=1) - np.log(DRAWS)))


def criteria_by_split(folder: Path) -> pd.DataFrame:
    """A row for each model and split."""
    overrides = ["models=[ds, dlfuse]", "predict=null", f"validation.repeats={SPLITS}"]
    settings = load_config(simulate_day(folder, 1), overrides=overrides)
    run(settings, Execution(workers=1), ["ingest", "build-lags", "fit"])
    rows = {
        (unit.entry.name, unit.split.name): unit.result.details()["criteria"]["ozone"]
        | {"held_out": held_out_deviance(unit)}
        for unit in load_plan(settings).units
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = criteria_by_split(Path(folder))
    print(table.round(1).to_string())
    gaps = table.loc["dlfuse"] - table.loc["ds"]
    print(f"dlfuse less ds, held out: {gaps['held_out'].mean():.1f}")
    for name in ("looic", "waic", "waic_conditional"):
        excess = gaps[name] - gaps["held_out"]
        print(
            f"By {name}: {gaps[name].mean():.1f}, which is off by {excess.mean():+.1f} (SE {excess.sem():.1f})"
        )


if __name__ == "__main__":
    main()
