"""An extra move for scalars whose sign and size are both in doubt, and whose tails no proposal fits."""

from math import exp

import numpy as np

from pipelines.sampling.chains import Draw
from pipelines.sampling.collapsed import State

_LOG_SD, _MOVES = 0.7, 2


class Rescaling:
    """A state whose sweep starts by multiplying some of its last `count` scalars by factors of either sign."""

    has_latents = True  # so that the chain evaluates the scalars anew

    def __init__(self, state: State, count: int) -> None:
        self._state, self._count = state, count

    def log_density(self, scalars: np.ndarray) -> float:
        self._latest = self._state.log_density(scalars)
        return self._latest

    def keep(self) -> None:
        self._state.keep()
        self._kept = self._latest

    def sweep(self, rng: np.random.Generator, scalars: np.ndarray, recording: bool) -> Draw | None:
        for _ in range(_MOVES):
            candidate, log_factor = scalars.copy(), rng.normal(0, _LOG_SD)
            candidate[-1 - rng.integers(self._count)] *= rng.choice([-1, 1]) * exp(log_factor)
            if self.log_density(candidate) - self._kept + log_factor > -rng.standard_exponential():
                self.keep()
                scalars[:] = candidate
        return self._state.sweep(rng, scalars, recording)
