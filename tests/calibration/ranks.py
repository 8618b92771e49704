"""Simulation-based calibration: a truth drawn from the prior has a uniform rank among its posterior draws."""

import math

import numpy as np
from scipy import stats

from pipelines.sampling.convergence import diagnose

LEVEL = 1e-3  # a right sampler's p-value is above this, and a broken one's below


def independent(draws, chains):
    """Chains joined end to end, thinned to their effective number.

    Correlated draws reach less far than as many independent ones, so a right sampler would rank too many
    truths at the ends.
    """
    by_chain = np.reshape(draws, (chains, -1))
    found = diagnose([by_chain])
    step = math.ceil(by_chain.size / max(min(found.ess_bulk, found.ess_tail), 2 * chains))
    return by_chain[:, ::-step].ravel()


def calibration_p_value(replicate, count, seed=0, chains=None):
    """`replicate(rng)` returns the true values by name, and the posterior draws by the same names.

    The result is the smallest p-value, corrected for the number of tests, for a shift and for a wrong
    spread of each quantity's normal scores. Give the number of `chains` if the draws come from Markov chains.
    """
    rng = np.random.default_rng(seed)
    scores = []
    for _ in range(count):
        truth, draws = replicate(rng)
        draws = {name: independent(draws[name], chains) for name in truth} if chains else draws
        ranks = [(np.sum(draws[n] < truth[n]) + rng.random()) / (np.size(draws[n]) + 1) for n in truth]
        scores.append(stats.norm.ppf(ranks))
    shift = stats.norm.sf(np.abs(np.sum(scores, axis=0)) / np.sqrt(count))
    spread = stats.chi2.sf(np.sum(np.square(scores), axis=0), count)
    p_values = 2 * np.concatenate([shift, np.minimum(spread, 1 - spread)])
    return p_values.min() * len(p_values)
