"""The Vecchia likelihood: how an iteration grows with the monitors, and what it costs in accuracy."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.measure import cpu_seconds, dlfuse_cost
from benchmarks.problems import first_unit, simulated_day
from pipelines.models.downscaler import DLfuse
from pipelines.models.downscaler.state import METROPOLIS_STEPS, DownscalerState


def iteration(folder: Path, monitors: int) -> Callable[[], None]:
    """As a chain makes it: Metropolis steps, a recorded sweep, and a new factorisation."""
    _, unit = first_unit(simulated_day(folder, monitors), folder / "run")
    problem, rng = DLfuse().problem(unit.data), np.random.default_rng(0)
    state, start = DownscalerState(problem, rng), problem.scalars.starts(problem.response)[0]

    def iterate() -> None:
        for _ in range(METROPOLIS_STEPS + 1):
            point = start + rng.normal(0, 0.01, len(start))
            state.log_density(point)
        state.keep()
        state.sweep(rng, point, recording=True)

    return iterate


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        iterations = [iteration(Path(name, str(count)), count) for count in (2000, 20_000)]
        with threadpool_limits(1):  # in turns, so that both sizes meet the same load on the machine
            small, large = np.median([list(map(cpu_seconds, iterations)) for _ in range(15)], axis=0)
        print(
            f"An iteration: {small * 1e3:.0f} ms at 2,000 monitors, "
            f"{large * 1e3:.0f} ms at 20,000: {large / small:.1f} times"
        )
        config = simulated_day(Path(name), 2400, train=800)
        dlfuse_cost(
            "run",
            config,
            "-q",
            "--set=sampler.target_ess=100",
            "--set=models=[dlfuse, {kind: dlfuse, name: vecchia, vecchia_above: 100}]",
        )
        pmae = 100 * pd.read_csv(config.with_name("run") / "evaluate/metrics.csv").set_index("model")["pmae"]
        print(
            f"800 monitors train and 1,600 score: PMAE x 100 is {pmae['dlfuse']:.3f} exact and {pmae['vecchia']:.3f} "
            f"by Vecchia, {pmae['vecchia'] / pmae['dlfuse'] - 1:+.2%}"
        )


if __name__ == "__main__":
    main()
