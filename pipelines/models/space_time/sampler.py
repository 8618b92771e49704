"""Starting a space-time downscaler's chains near the posterior, and running them."""

import numpy as np

from pipelines.models.space_time.state import Problem, SpaceTimeState
from pipelines.sampling.chains import Sample
from pipelines.sampling.collapsed import sample_collapsed
from pipelines.sampling.laplace import find_mode
from pipelines.sampling.settings import Sampler

STEPS = 2  # Metropolis steps in a sweep
_PILOT_SWEEPS, _SETTLING_SWEEPS = 10, 60


def sample_space_time(problem: Problem, sampler: Sampler) -> Sample:
    """Random lag effects, or a guessed error variance, would put the Laplace fit far from the posterior."""
    scalars, starts = problem.scalars, problem.scalars.starts(problem.columns[-1])
    pilot = _settled(problem, sampler.rng("pilot"), starts[0], _PILOT_SWEEPS)
    if np.isfinite(pilot.log_density(starts[0])):
        starts[0] = find_mode(lambda point: pilot.log_density(point.clip(-30, 30)), starts[0]).point
    values = scalars.unpack(starts[0])[0]
    if "A21" in values:  # where w0 serves mainly the slope, its sign is nearly free
        starts.append(scalars.pack(values | {"A21": -values["A21"]}))
    sweeps = _SETTLING_SWEEPS if problem.lags else _PILOT_SWEEPS
    return sample_collapsed(
        lambda rng: _settled(problem, rng, starts[0], sweeps), starts, sampler, STEPS, ["beta_covariate"]
    )


def _settled(problem: Problem, rng: np.random.Generator, scalars: np.ndarray, sweeps: int) -> SpaceTimeState:
    """A new state, with its own random start, after some sweeps at these scalars."""
    state = SpaceTimeState(problem, rng)
    if state.lags:
        state.lags.learning = True
    for _ in range(sweeps):
        if np.isfinite(state.log_density(scalars)):
            state.keep()
            state.sweep(rng, scalars, recording=False)
    if state.lags:
        state.lags.learning = False
    return state
