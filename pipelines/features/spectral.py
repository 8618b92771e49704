"""Spectral bands: a field split by spatial frequency into parts that sum to it.

SciPy is imported where it is used, because that is slow and every run imports this module.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

LARGEST_FREQUENCY = np.pi * np.sqrt(2)  # radians per cell, along the diagonal


@dataclass(frozen=True)
class Basis:
    """Functions of the frequency's magnitude that sum to one. Band 0 holds the largest scales."""

    kind: Literal["bernstein", "bspline"] = "bernstein"
    count: int = 20
    padding: Literal["mirror", "none"] = "mirror"

    def __str__(self) -> str:
        return f"{self.kind}_{self.count}_{self.padding}"

    def weights(self, magnitude: np.ndarray) -> np.ndarray:
        """The functions' values, on a new first axis.

        B-splines are cubic, with interior knots at evenly spaced quantiles of the magnitude over the
        square of frequencies: five of them have one knot, at the median.
        """
        if self.kind == "bernstein":
            from scipy.special import comb

            share = np.clip(magnitude / LARGEST_FREQUENCY, 0, 1)
            degree = self.count - 1
            return np.stack(
                [comb(degree, k) * share**k * (1 - share) ** (degree - k) for k in range(self.count)]
            )
        from scipy.interpolate import BSpline

        axis = np.linspace(0, np.pi, 257)
        inner = np.quantile(np.hypot(axis[:, None], axis), np.linspace(0, 1, self.count - 2)[1:-1])
        knots = np.r_[np.zeros(4), inner, np.full(4, LARGEST_FREQUENCY)]
        splines = BSpline(knots, np.eye(self.count), 3)
        return np.moveaxis(splines(np.clip(magnitude, 0, LARGEST_FREQUENCY)), -1, 0)


def spectral_bands(field: np.ndarray, basis: Basis) -> np.ndarray:
    """Bands (band, row, column). A gap takes its nearest cell's value in the FFT, and stays a gap."""
    from scipy import fft
    from scipy.ndimage import distance_transform_edt

    gaps = np.isnan(field)
    if gaps.all():
        return np.full((basis.count, *field.shape), np.nan)
    if gaps.any():
        field = field[tuple(distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    field = field.astype(float)
    rows, columns = field.shape
    if basis.padding == "mirror":  # the cosine transform is the FFT of the mirrored field
        magnitude = np.pi * np.hypot(np.arange(rows)[:, None] / rows, np.arange(columns) / columns)
        bands = fft.idctn(basis.weights(magnitude) * fft.dctn(field), axes=(1, 2))
    else:
        magnitude = 2 * np.pi * np.hypot(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns))
        bands = fft.irfft2(basis.weights(magnitude) * fft.rfft2(field), s=field.shape)
    bands[:, gaps] = np.nan
    return bands
