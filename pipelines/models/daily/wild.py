"""Heavy-tailed noise: a reading that nothing around it bears out is drawn back towards its neighbours.

As under Student-t noise, a departure's influence falls once it is very large: beyond `LIMIT` robust SDs
it counts as LIMIT^2 / itself. A neighbour that departs the same way widens the limit, so a plume stays.
"""

import numpy as np
from scipy.spatial import KDTree

from pipelines.models.daily.network import Network

LIMIT = 6.0
_NEIGHBOURS, _BESIDE, _FEWEST, _FEWEST_STUCK, _SD_PER_MAD = 8, 2, 3, 5, 1.4826


def tamed(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The readings (day, site), of which all but the wild ones are as they were; and the broken sites."""
    untouched = network.values, np.zeros(len(network.ids), bool)
    departures, unexplained, near = _departures(network)
    known = np.isfinite(departures)
    if known.sum() < 2 * _NEIGHBOURS:
        return untouched
    everywhere = _SD_PER_MAD * np.median(np.abs(departures[known]))
    if not everywhere > 0:
        return untouched
    # A site is judged by how far the sites around it stray, and never by its own habits.
    nearest = KDTree(network.positions_km).query(
        network.positions_km, min(_NEIGHBOURS + 1, len(network.ids))
    )[1]
    sds = np.fmax(_SD_PER_MAD * _median(_median(np.abs(departures).T)[nearest[:, 1:]]), everywhere)
    z = unexplained / sds
    around = np.take_along_axis(np.c_[z, np.full(len(z), np.nan)], near.reshape(len(z), -1), 1)
    around = around.reshape(near.shape)
    alone = LIMIT * np.fmax(_SD_PER_MAD * _median(np.abs(around)), 1)
    days = known.sum(axis=0)
    is_stuck = (np.fmax.reduce(network.values) == np.fmin.reduce(network.values)) & (days >= _FEWEST_STUCK)
    is_suspect = ((np.abs(z) > alone).sum(axis=0) > 0.75 * days) & (days >= _FEWEST)
    # Faults must not vouch for each other. A suspect may stand in a lasting plume, so it speaks for those beside it.
    is_heard = ~is_stuck[near] & (~is_suspect[near] | (np.arange(_NEIGHBOURS) < _BESIDE))
    support = np.fmax.reduce(np.where(is_heard, around, 0) * np.sign(z)[..., None], axis=2)
    limit = np.fmax(alone, LIMIT * (np.fmax(support, 0) / 2) ** 2)
    # What is wild on most of a site's days is no peak, and no chance neighbour vouches for it.
    is_broken = ((np.abs(z) > limit).sum(axis=0) > days / 2) & (days >= _FEWEST)
    limit[:, is_broken] = LIMIT / 2
    limit[:, is_stuck] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.where(np.abs(z) > limit, departures - limit**2 / z * sds, 0)
    return network.values - excess, is_broken | is_stuck


def _departures(network: Network) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the median of the day's nearest readings, less the model field's usual share in that.

    Then the same where the field is given the benefit of the doubt, as it is in a plume that it shows; and
    those nearest sites (day, site, rank), padded with -1.
    """
    values, field = _on_one_scale(network), network.rings[..., 0]
    near = np.full((*values.shape, _NEIGHBOURS), -1)
    for row, present in zip(near, network.present, strict=True):
        if len(sites := np.flatnonzero(present)) > _FEWEST:
            places = network.positions_km[sites]
            found = KDTree(places).query(places, _NEIGHBOURS + 1)[1]
            others = np.argsort(found == np.arange(len(sites))[:, None], axis=1, kind="stable")[:, :-1]
            row[sites] = np.append(sites, -1)[np.take_along_axis(found, others, 1)]

    def from_neighbours(each: np.ndarray) -> np.ndarray:
        padded = np.c_[each, np.full(len(each), np.nan)]
        return each - _median(np.take_along_axis(padded, near.reshape(len(each), -1), 1).reshape(near.shape))

    read, modelled = from_neighbours(values), from_neighbours(field)
    known = np.isfinite(read + modelled)
    if not (known.any() and np.abs(modelled[known]).max() > 0):
        return read, read, near
    bound = LIMIT * np.median(np.abs(read[known]))
    slope = np.clip(read[known], -bound, bound) @ modelled[known] / (modelled[known] @ modelled[known])
    departures, spreads = (
        read - slope * modelled,
        [np.nanmedian(np.abs(x - np.nanmedian(x))) for x in (values, field)],
    )
    in_full = modelled * (spreads[0] / spreads[1] if spreads[1] > 0 else slope) - slope * modelled
    return (
        departures,
        departures - np.clip(in_full, np.minimum(departures, 0), np.maximum(departures, 0)),
        near,
    )


def _on_one_scale(network: Network) -> np.ndarray:
    """With the sensors moved to the monitors' median."""
    values, is_sensor = network.values, network.is_sensor
    if not is_sensor.any():
        return values
    return values - is_sensor * (np.nanmedian(values[:, is_sensor]) - np.nanmedian(values[:, ~is_sensor]))


def _median(values: np.ndarray) -> np.ndarray:
    """Of the numbers along the last axis; NaN where there are none. Far faster than `np.nanmedian`."""
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis=-1), -1)
    return middle.mean(axis=-1)
