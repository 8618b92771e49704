"""DLfuseST at its paper's size beside the authors' R package, and how iterations grow with the days.

Usage: python -m benchmarks.space_time [CONFIG], with a config of many days to fit in place of simulated ones.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peer
from benchmarks.measure import cpu_seconds
from benchmarks.problems import first_unit
from pipelines.geometry.distance import distances_km
from pipelines.models.data import Training
from pipelines.models.pooled import Pooled
from pipelines.models.pooled.sampler import DAILY_STEPS, run_pilot
from pipelines.models.space_time import DLfuseST
from pipelines.models.space_time.sampler import STEPS
from pipelines.models.space_time.state import SpaceTimeState
from pipelines.sampling.collapsed import State
from pipelines.sampling.convergence import diagnose
from pipelines.sampling.settings import Sampler
from pipelines.simulation.scenarios import simulate_sized
from pipelines.simulation.worlds import season_world

MONITORS, DAYS, PEER_ITERATIONS = 128, 92, 400

# The proposals' SDs are those of the package's example, narrowed for this many readings.
SCRIPT = f"""
by_day <- function(values, day) unname(split(values, day))
z <- lapply(by_day(seq_along(cell_day), cell_day), function(rows) rings[rows, , drop=FALSE])
seconds <- system.time(fit <- DLfuse_st({PEER_ITERATIONS}, by_day(y, day), z, by_day(counts, cell_day),
    by_day(site, day), by_day(cell, cell_day), distances, nrow(distances), weights, nrow(weights),
    1, 1, 0.05^2, 0.1^2, 0.05^2, rep(0.4^2, length(z)), 1, rep(0.5^2, nrow(weights)), 0.3^2, 0.3^2,
    weights_definition_indicator=0, model_type_indicator=0))
give("seconds", sum(seconds[1:2]))
give("scalars", with(fit, cbind(sigma2_epsilon, beta0, beta1, A11, A21, A22, phi0, phi1, lag_info$mu)))
"""


def simulated(folder: Path, days: int) -> Training:
    config = simulate_sized(
        folder, monitors=MONITORS, rows=60, columns=70, days=days, make_world=season_world
    )
    return first_unit(config, folder / "run", "models=[dlfuse-st]")[1].data


def peer_inputs(data: Training) -> dict[str, np.ndarray]:
    """The package counts from 1, and wants each day's readings sorted by cell, with a row of rings a cell."""
    model = DLfuseST(centre=False)
    lags, scaling, (_, day, site) = model.problem(data).lags, model.scaling(data), data.readings
    assert lags
    cell = lags.by_cell.of_reading
    order = np.lexsort([cell, day])
    _, first, counts = np.unique(day * len(lags.cells) + cell, return_index=True, return_counts=True)
    rings = np.array([scaling.rings(data.sites, each) for each in data.days])
    return {
        "y": data.transformed[data.readings][order],
        "day": day[order],
        "site": site[order] + 1,
        "rings": rings[day[first], site[first]],
        "cell_day": day[first],
        "cell": cell[first] + 1,
        "counts": counts,
        "distances": distances_km(data.sites.positions_km) / scaling.span_km,
        "weights": np.diag(lags.cells.precision.diagonal()) - lags.cells.precision,
    }


def iteration_seconds(state: State, scalars: np.ndarray, steps: int) -> float:
    """An iteration's work: its Metropolis steps, the sweep, and the density after the sweep."""
    rng = np.random.default_rng(1)

    def iterate() -> None:
        for _ in range(steps):
            point = scalars + 0.01 * rng.standard_normal(len(scalars))
            state.log_density(point)
        state.keep()
        state.sweep(rng, point, recording=True)
        state.log_density(point)

    return cpu_seconds(iterate, repeats=15)


def space_time_iteration(data: Training) -> float:
    problem = DLfuseST().problem(data)
    state = SpaceTimeState(problem, np.random.default_rng(1))
    return iteration_seconds(state, problem.scalars.starts(problem.columns[-1])[0], STEPS)


def pooled_iteration(data: Training) -> float:
    pilot = run_pilot(Pooled().problem(data), Sampler(chains=2, target_ess=20))
    return iteration_seconds(pilot.new_state(np.random.default_rng(1)), pilot.daily_scalars, DAILY_STEPS)


def growth(short: Training, long: Training) -> None:
    timers: dict[str, Callable[[Training], float]] = {
        "dlfuse-st": space_time_iteration,
        "dlfuse-pooled": pooled_iteration,
    }
    for name, timer in timers.items():
        before, after = timer(short), timer(long)
        print(
            f"{name}, an iteration: {before * 1e3:.1f} ms on {len(short.days)} days and "
            f"{after * 1e3:.1f} ms on {len(long.days)}, {after / before:.1f} times as long",
            flush=True,
        )


def against_peer(data: Training) -> None:
    start = time.process_time()
    fit = DLfuseST().fit(data, Sampler(), {})
    seconds = time.process_time() - start
    print(
        f"dlfuse-st, {len(data.sites)} monitors and {len(data.days)} days: "
        f"{'converged' if fit.converged else 'NOT converged'} in {seconds:.0f} s of CPU, "
        f"R-hat {fit.rhat_max:.3f}, ESS {fit.ess_min:.0f}, {fit.ess_min / seconds:.2f} effective draws a second",
        flush=True,
    )
    if not peer.is_installed():
        print(peer.SKIPPED)
        return
    found = peer.run_r(SCRIPT, **peer_inputs(data))
    peer_seconds = float(found["seconds"])
    effective = diagnose([found["scalars"][None, PEER_ITERATIONS // 10 :]]).ess_bulk
    rate, peer_rate = fit.ess_min / seconds, effective / peer_seconds
    print(
        f"R package: {peer_seconds / PEER_ITERATIONS * 1e3:.0f} ms an iteration, and {effective:.1f} "
        f"effective draws in {PEER_ITERATIONS:,} iterations, {peer_rate:.4f} a second"
    )
    print(f"dlfuse-st has {rate / peer_rate:,.0f} times the effective draws a second")


def main(config: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        season = simulated(Path(name) / "season", DAYS)
        growth(season, simulated(Path(name) / "years", 10 * DAYS))  # which also compiles the kernels
        against_peer(
            first_unit(config, Path(name) / "run", "models=[dlfuse-st]")[1].data if config else season
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
