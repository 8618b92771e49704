"""The collapsed sampler with a shorter warm-up, for a posterior with one mode and a costly density.

A chain's path tells little of the posterior's shape, while the density's values tell much. So the warm-up
regresses the log density on a polynomial, and the chains propose from that. They stay exact, since every
proposal is still accepted or rejected by the density itself.
"""

from collections.abc import Callable, Collection, Sequence
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from pipelines.errors import FitError
from pipelines.sampling.chains import Sample, in_threads, run_until_converged
from pipelines.sampling.collapsed import MetropolisChain, Proposal, State, sample_collapsed
from pipelines.sampling.laplace import find_mode
from pipelines.sampling.mixture import Mixture
from pipelines.sampling.settings import Sampler

_MOST_CUBIC_TERMS = 300
_MOST_ROUNDS = 5
_NEGLIGIBLE = 8.0  # a mode whose log mass is this far below the best
_GOOD, _USABLE = 0.6, 0.2  # effective shares of an importance sample
_UNTILTED_SHARE = 0.1  # of the proposals, in case the polynomial's tails are too light


class Polynomial:
    """A weighted least-squares fit."""

    def __init__(self, points: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
        self._centre, self._unit = points.mean(axis=0), points.std(axis=0)
        self._factors = self.monomials(points.shape[1])
        terms = self._terms(points) * weights[:, None]
        gram = terms.T @ terms + 1e-6 * np.eye(terms.shape[1])
        self._coefficients = np.linalg.solve(gram, terms.T @ (weights * (values - values.max())))

    @staticmethod
    def monomials(dimension: int) -> np.ndarray:
        """All up to degree 3, or 2 if those are too many, and pure powers up to 4.

        A row holds four factors, as indices into 1 followed by the coordinates.
        """
        degree = 3 if comb(dimension + 3, 3) <= _MOST_CUBIC_TERMS else 2
        mixed = list(combinations_with_replacement(range(dimension + 1), degree))
        pure = [(axis,) * power for axis in range(1, dimension + 1) for power in range(degree + 1, 5)]
        return np.array([factors + (0,) * (4 - len(factors)) for factors in mixed + pure])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._terms(points) @ self._coefficients

    def _terms(self, points: np.ndarray) -> np.ndarray:
        padded = np.vstack([np.ones(len(points)), ((points - self._centre) / self._unit).T])
        first, second, third, fourth = self._factors.T
        return (padded[first] * padded[second] * padded[third] * padded[fourth]).T


class Tilted(Mixture):
    """A mixture, thinned by rejection toward the exponential of a polynomial."""

    _polynomial: Polynomial
    _ceiling: float
    _floor: float

    @classmethod
    def toward(cls, rng: np.random.Generator, base: Mixture, polynomial: Polynomial) -> "Tilted":
        tilted = cls(*base)
        points = base.sample(rng, 2000)
        log_ratios = polynomial(points) - base.log_density(points)
        tilted._polynomial, tilted._ceiling = polynomial, float(np.quantile(log_ratios, 0.98))
        tilted._floor = _UNTILTED_SHARE * np.exp(np.minimum(log_ratios - tilted._ceiling, 0)).mean()
        return tilted

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        kept = np.empty((0, self.means.shape[1]))
        while len(kept) < count:
            points = super().sample(rng, min(4 * count, 2000))
            kept = np.vstack([kept, points[rng.random(len(points)) < self._chances(points)]])
        return kept[:count]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return super().log_density(points) + np.log(self._chances(points))

    def _chances(self, points: np.ndarray) -> np.ndarray:
        log_ratios = self._polynomial(points) - super().log_density(points) - self._ceiling
        return (np.exp(np.minimum(log_ratios, 0)) + self._floor) / (1 + self._floor)


def sample_by_surrogate(
    new_state: Callable[[np.random.Generator], State],
    starts: Sequence[np.ndarray],
    sampler: Sampler,
    steps: int,
    watch: Collection[str],
    scout: State,
) -> Sample:
    """As `sample_collapsed`, to which it falls back if modes compete or no polynomial fits.

    The states' densities must never be NaN.
    """
    if any(scout.log_density(start) == -np.inf for start in starts):
        raise FitError("the model's covariance cannot be factorised for these data. Check their units")
    mode, *others = sorted((find_mode(scout.log_density, at) for at in starts), key=lambda m: -m.log_mass)
    rivals = [
        other.point
        for other in others
        if other.log_mass > mode.log_mass - _NEGLIGIBLE
        and np.any(np.square(other.point - mode.point) > 4 * mode.covariance.diagonal())
    ]
    if rivals:
        return sample_collapsed(new_state, [mode.point, *rivals], sampler, 2 * steps, watch, scout)
    streams = [sampler.rng("chain", index) for index in range(sampler.chains)]
    states = [new_state(rng) for rng in streams]
    for state in states:  # all get the same typical latents, so that they share one density in warm-up
        rng = sampler.rng("latents")
        point = mode.point.copy()
        for _ in range(5):
            state.log_density(point)
            state.keep()
            state.sweep(rng, point, False)
    laplace = Mixture.of(np.ones(1), mode.point[None], mode.covariance[None])
    tilted, efficiency = _learn(states, laplace, sampler)
    if efficiency < _USABLE:
        return sample_collapsed(new_state, [mode.point], sampler, 2 * steps, watch, scout)
    proposal = Proposal(tilted, 2.38 / np.sqrt(len(mode.point)), 0.1)
    chains = [
        MetropolisChain(rng, state, proposal, steps) for rng, state in zip(streams, states, strict=True)
    ]
    in_threads(lambda chain: [chain.step(False) for _ in range(15)], chains, sampler.threads)
    return run_until_converged(chains, sampler, watch)


def _learn(states: list[State], proposal: Mixture, sampler: Sampler) -> tuple[Mixture, float]:
    """Rounds of importance sampling. Returns the last fit, and how efficient the one before it proved."""
    rng, dimension = sampler.rng("warm-up"), proposal.means.shape[1]
    terms = len(Polynomial.monomials(dimension))
    points, values, base = np.empty((0, dimension)), np.empty(0), proposal
    for round_number in range(_MOST_ROUNDS):
        new = proposal.sample(rng, 60 + (terms // 2 if round_number else 3 * terms // 2))
        shares = list(zip(states, np.array_split(new, len(states)), strict=True))
        found = np.concatenate(
            in_threads(lambda share: list(map(share[0].log_density, share[1])), shares, sampler.threads)
        )
        if not np.isfinite(found).any():
            return proposal, 0.0
        log_weights = found - proposal.log_density(new)
        weights = np.exp(log_weights - log_weights.max())
        efficiency = weights.mean() ** 2 / np.square(weights).mean()
        points, values = (
            np.vstack([points, new[np.isfinite(found)]]),
            np.r_[values, found[np.isfinite(found)]],
        )
        # Points far below the bulk must not bend the fit.
        log_ratios = values - base.log_density(points)
        shortfall = np.maximum(np.quantile(log_ratios, 0.75) - log_ratios, 0)
        polynomial = Polynomial(points, values, 1 / (1 + (shortfall / 2) ** 2))
        cheap = Tilted.toward(rng, base, polynomial).sample(rng, 100 * dimension + 500)
        base = Mixture.of(np.ones(1), cheap.mean(axis=0)[None], np.cov(cheap.T).reshape(base.roots.shape))
        proposal = Tilted.toward(rng, base, polynomial)
        sampler.progress(0.3 * (round_number + 1) / _MOST_ROUNDS)
        if round_number and efficiency > _GOOD:
            break
    return proposal, efficiency
