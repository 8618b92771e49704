"""The collapsed sampler on a cheap likeness of a costly density, made exact by one correction in each sweep.

This is the surrogate transition of Liu (2001). A poor likeness lowers the corrections' acceptance, and adds
no bias. Warm-up learns the smooth part of what the likeness lacks.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from pipelines.sampling.chains import Draw, Sample, run_until_converged
from pipelines.sampling.collapsed import State, warmed_up
from pipelines.sampling.settings import Sampler

_STEPS = 8  # on the likeness, to each sweep
_FIRST_TRIALS = 3  # of a chain, which may be far from the posterior
_LARGEST_GAIN = 4.0  # of a trial that is learned from: one far out in a tail would bend the whole parabola
_WARM_UP_SHARE = 0.4  # of the usual effective draws: the steps are so cheap that a rough proposal will do


class Screened:
    """A state whose Metropolis steps see `rough` alone, which may depend on the state's latents."""

    has_latents = True

    def __init__(self, state: State, rough: Callable[[np.ndarray], float]) -> None:
        self._state, self._rough = state, rough
        self._mend: Callable[[np.ndarray], float] = lambda scalars: 0.0
        self._scalars: np.ndarray | None = None  # as the last sweep left them
        self._trials: list[np.ndarray] | None = []  # from, to, and the change in what `rough` lacks

    def log_density(self, scalars: np.ndarray) -> float:
        return self._rough(scalars) + self._mend(scalars)

    def keep(self) -> None:
        """Nothing is kept of the likeness."""

    def sweep(self, rng: np.random.Generator, scalars: np.ndarray, recording: bool) -> Draw | None:
        state, before = self._state, scalars.copy() if self._scalars is None else self._scalars
        if state.has_latents or self._scalars is None:
            self._exact = state.log_density(before)
            state.keep()
        self._scalars = before
        if not np.array_equal(scalars, before):
            exact = state.log_density(scalars)
            gain = exact - self.log_density(scalars) - self._exact + self.log_density(before)
            if self._trials is not None and abs(gain) < _LARGEST_GAIN:
                self._trials.append(np.r_[before, scalars, gain])
            if gain > -rng.standard_exponential():
                state.keep()
                self._scalars, self._exact = scalars.copy(), exact
        draw = state.sweep(rng, self._scalars, recording)
        scalars[:] = self._scalars
        return {**draw, "lp": self._exact} if draw is not None else None

    @staticmethod
    def mend(states: Sequence["Screened"]) -> None:
        """Add to the likeness the parabolas, one for each scalar, that best explain the corrections so far."""
        trials = np.array([t for state in states for t in (state._trials or [])[_FIRST_TRIALS:]])
        for state in states:
            state._trials = None
        if len(trials) < 2 * trials.shape[-1] + 1:
            return
        before, after = np.split(trials[:, :-1], 2, axis=1)
        low, high = np.quantile(after, [0.0, 1.0], axis=0)

        def terms(points: np.ndarray) -> np.ndarray:
            unit = np.clip((points - low) / (high - low + 1e-12), 0, 1)  # level beyond the evidence
            return np.concatenate([unit, unit**2], axis=-1)

        coefficients = np.linalg.lstsq(terms(after) - terms(before), trials[:, -1])[0]
        for state in states:
            state._mend = lambda scalars: float(terms(scalars) @ coefficients)


def sample_screened(
    new_state: Callable[[np.random.Generator], Screened],
    starts: Sequence[np.ndarray],
    sampler: Sampler,
    watch: Collection[str],
    scout: State,
) -> Sample:
    """As `sample_collapsed`."""
    brief = replace(sampler, target_ess=round(_WARM_UP_SHARE * sampler.target_ess))
    chains, _ = warmed_up(new_state, starts, brief, _STEPS, scout)
    Screened.mend([chain.state for chain in chains if isinstance(chain.state, Screened)])
    for chain in chains:
        chain.evaluate_current()
    return run_until_converged(chains, sampler, watch)
