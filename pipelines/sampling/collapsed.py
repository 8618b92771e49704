"""A self-tuning sampler for a model with a few scalars once its Gaussian effects are integrated out.

An iteration is some Metropolis steps on the scalars, mixing independence proposals with a random walk,
and then the model's own sweep. The chains share one warm-up, and nothing adapts after it.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from math import exp, isnan
from typing import NamedTuple, Protocol

import numpy as np

from pipelines.errors import FitError
from pipelines.sampling.chains import Draw, Sample, in_threads, run_until_converged
from pipelines.sampling.convergence import diagnose
from pipelines.sampling.laplace import find_mode
from pipelines.sampling.mixture import Mixture, fit_mixture
from pipelines.sampling.settings import Sampler

_LARGEST_SCALAR = 50.0  # beyond this a log parameter overflows, and no prior has mass there
_FIRST_ROUND_STEPS, _ROUND_GROWTH, _MOST_ROUNDS = 60, 1.4, 12


class State(Protocol):
    """All of one chain but its scalars, which are unconstrained."""

    has_latents: bool  # whether `sweep` changes what `log_density` returns

    def log_density(self, scalars: np.ndarray) -> float:
        """The log posterior, with the Gaussian effects integrated out and other latents as they stand."""

    def keep(self) -> None:
        """The scalars last given to `log_density` are now the chain's: keep their factorisation."""

    def sweep(self, rng: np.random.Generator, scalars: np.ndarray, recording: bool) -> Draw | None:
        """Draw the Gaussian effects, then update any other latents. When `recording`, return the draw.

        A state with latents may also update `scalars`, in place.
        """


class Proposal(NamedTuple):
    mixture: Mixture
    walk_scale: float  # relative to a component of the mixture
    walk_share: float


def sample_collapsed(
    new_state: Callable[[np.random.Generator], State],
    starts: Sequence[np.ndarray],
    sampler: Sampler,
    steps: int = 4,
    watch: Collection[str] = (),
    scout: State | None = None,
    accepted_steps: float = 0.0,
    warm_up_share: float = 1.0,
) -> Sample:
    """`starts` has a guess for each mode that there may be; `steps` is the Metropolis steps per sweep.

    `scout` is the state in which to search for the modes, if a chain's own does not suit a wide search.
    Where a sweep is costly, `accepted_steps` asks for more steps, up to twice as many, until that many
    are accepted for each sweep. `warm_up_share` shortens the warm-up of a posterior that is nearly normal.
    """
    brief = replace(sampler, target_ess=round(warm_up_share * sampler.target_ess))
    chains, _ = warmed_up(new_state, starts, brief, steps, scout)
    if accepted_steps:
        wanted = accepted_steps * sum(chain.tried for chain in chains) / (1 + sum(c.accepted for c in chains))
        for chain in chains:
            chain.steps = int(np.clip(round(wanted), steps, 2 * steps))
    return run_until_converged(chains, sampler, watch)


def warmed_up(
    new_state: Callable[[np.random.Generator], State],
    starts: Sequence[np.ndarray],
    sampler: Sampler,
    steps: int = 4,
    scout: State | None = None,
) -> tuple[list["MetropolisChain"], Proposal]:
    """The chains at the end of warm-up, and the proposal that they now use."""
    mixture = _laplace_mixture(scout or new_state(sampler.rng("mode")), starts)
    proposal = Proposal(mixture, 2.38 / np.sqrt(len(starts[0])), 0.25)
    streams = [sampler.rng("chain", index) for index in range(sampler.chains)]
    chains = [MetropolisChain(rng, new_state(rng), proposal, steps) for rng in streams]
    return chains, _warm_up(chains, proposal, sampler)


class Visit(NamedTuple):
    current: np.ndarray
    candidate: np.ndarray
    acceptance: float
    walked: bool


class MetropolisChain:
    _log_density: float

    def __init__(self, rng: np.random.Generator, state: State, proposal: Proposal, steps: int) -> None:
        self.rng, self.state, self.steps = rng, state, steps
        self.tried, self.accepted = 0.0, 0.0  # Metropolis steps, of which the older count less
        starts = [*proposal.mixture.sample(rng, 3), *proposal.mixture.means]
        self.scalars = next(point for point in starts if _guarded(state, point) > -np.inf)
        self.use(proposal)
        self.evaluate_current()

    def use(self, proposal: Proposal) -> None:
        self._mixture, self._moves = proposal.mixture, _moves(self.rng, proposal)
        self._log_proposal = self._mixture.log_density(self.scalars[None])[0]

    def step(self, recording: bool, visits: list[Visit] | None = None) -> Draw | None:
        accepted = 0.0
        for _ in range(self.steps):
            visit = self._metropolis()
            accepted += visit.acceptance
            if visits is not None:
                visits.append(visit)
        self.tried, self.accepted = 0.97 * self.tried + self.steps, 0.97 * self.accepted + accepted
        statistics = {"lp": self._log_density, "acceptance_rate": accepted / self.steps}
        self.scalars = self.scalars.copy()
        draw = self.state.sweep(self.rng, self.scalars, recording)
        if self.state.has_latents:
            self.evaluate_current()
        return {**statistics, **draw} if draw is not None else None

    def _metropolis(self) -> Visit:
        walked, move, log_proposal, uniform = next(self._moves)
        candidate = self.scalars + move if walked else move
        log_density = _guarded(self.state, candidate)
        log_ratio = log_density - self._log_density + (0.0 if walked else self._log_proposal - log_proposal)
        visit = Visit(self.scalars, candidate, exp(min(log_ratio, 0.0)), walked)
        if uniform < visit.acceptance:
            self.state.keep()
            self.scalars, self._log_density = candidate, log_density
            self._log_proposal = self._mixture.log_density(candidate[None])[0] if walked else log_proposal
        return visit

    def evaluate_current(self) -> None:
        self._log_density = self.state.log_density(self.scalars)
        self._log_proposal = self._mixture.log_density(self.scalars[None])[0]
        self.state.keep()


def _moves(rng: np.random.Generator, proposal: Proposal) -> Iterator[tuple[bool, np.ndarray, float, float]]:
    """Drawn in batches, as no proposal depends on where the chain is."""
    mixture, batch = proposal.mixture, 128
    while True:
        walked = rng.random(batch) < proposal.walk_share
        points = mixture.sample(rng, batch)
        roots = mixture.roots[rng.choice(len(mixture.weights), batch, p=mixture.weights)]
        strides = proposal.walk_scale * np.einsum("nij,nj->ni", roots, rng.standard_normal(points.shape))
        moves = np.where(walked[:, None], strides, points)
        yield from zip(
            walked.tolist(),
            moves,
            mixture.log_density(points).tolist(),
            rng.random(batch).tolist(),
            strict=True,
        )


def _guarded(state: State, scalars: np.ndarray) -> float:
    if not max(map(abs, scalars.tolist())) < _LARGEST_SCALAR:
        return -np.inf
    value = state.log_density(scalars)
    return -np.inf if isnan(value) else value


def _laplace_mixture(state: State, starts: Sequence[np.ndarray]) -> Mixture:
    usable = [np.asarray(start, float) for start in starts if _guarded(state, start) > -np.inf]
    if not usable:
        raise FitError("the model's covariance cannot be factorised for these readings. Check their units")
    modes = [find_mode(lambda point: _guarded(state, point), start) for start in usable]
    points, covariances, log_masses = map(np.array, zip(*modes, strict=True))
    return Mixture.of(np.exp(log_masses - log_masses.max()) + 0.2, points, 1.2 * covariances)


def _warm_up(chains: list[MetropolisChain], proposal: Proposal, sampler: Sampler) -> Proposal:
    """Refit the proposal after rounds of growing length, until enough draws stand behind it."""
    rng, laplace = sampler.rng("warm-up"), proposal.mixture
    scale = np.einsum("k,kij,klj->il", laplace.weights, laplace.roots, laplace.roots)
    history: list[list[Visit]] = [[] for _ in chains]
    for round_number in range(_MOST_ROUNDS):
        steps = int(_FIRST_ROUND_STEPS * _ROUND_GROWTH**round_number)

        def explore(chain: MetropolisChain, steps: int = steps) -> list[Visit]:
            visits: list[Visit] = []
            while len(visits) < steps:
                chain.step(False, visits)
            return visits

        latest = in_threads(explore, chains, sampler.threads)
        history = [before + now for before, now in zip(history, latest, strict=True)]
        # The beginning may still be on its way to the posterior.
        pooled = [visits[max(len(visits) // 4, _FIRST_ROUND_STEPS // 2) :] for visits in history]
        current, candidates, acceptance, _ = _arrays(pooled)
        effective = _effective_size(current)
        # Rejected candidates count too, each by its chance of acceptance.
        points = np.concatenate([current, candidates]).reshape(-1, current.shape[-1])
        weights = np.concatenate([1 - acceptance, acceptance]).ravel()
        mixture = fit_mixture(rng, points[weights > 1e-4], weights[weights > 1e-4], effective, scale)
        wide = mixture._replace(roots=1.6 * mixture.roots)
        mixture = mixture.blended(laplace if round_number < 1 else wide, 0.3 if round_number < 1 else 0.08)
        proposal = _retuned(proposal._replace(mixture=mixture), *_arrays(latest)[2:])
        for chain in chains:
            chain.use(proposal)
        sampler.progress(0.3 * min(0.2 * (1 + round_number), 1))
        at_cap = len(history[0]) >= chains[0].steps * sampler.max_draws
        if round_number >= 1 and (effective >= min(0.25 * sampler.target_ess, 400) or at_cap):
            break
    return proposal


def _arrays(visits: list[list[Visit]]) -> list[np.ndarray]:
    """Each field of the visits, as (chain, step, ...)."""
    return [np.array([[visit[k] for visit in chain] for chain in visits]) for k in range(len(Visit._fields))]


def _effective_size(path: np.ndarray) -> float:
    return max(diagnose([path]).ess_bulk, 2.0 * path.shape[-1])


def _retuned(proposal: Proposal, acceptance: np.ndarray, walked: np.ndarray) -> Proposal:
    """Aim the walk at a quarter accepted, and lean on it only as far as independence proposals fail."""
    walk_rate = (acceptance[walked].sum() + 1) / (walked.sum() + 4)
    walk_share = float(np.clip(0.7 - 2 * acceptance[~walked].mean(), 0.1, 0.7))
    return Proposal(proposal.mixture, proposal.walk_scale * exp(2.5 * (walk_rate - 0.25)), walk_share)
