"""Time averages and Reynolds stresses with their uncertainty (Wieneke 2017, section 4.2.2)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class TimeAverage:
    """A mean needs one sample and all else two; with fewer it is NaN."""

    count: NDArray[np.int64]  # (*grid)
    mean: Array  # (components, *grid)
    sigma_mean: Array  # eq. 4.15
    stress: Array  # (components, components, *grid): the covariance, measurement noise included
    sigma_stress: Array  # eq. 4.13 and 4.14
    rms_sigma: Array  # (components, *grid): of the samples' own uncertainties, as in eq. 4.16


class Moments:
    """Accumulates fields one at a time, in constant memory and without cancellation (Welford 1962)."""

    def __init__(self, components: int, grid: tuple[int, ...]) -> None:
        self._count = np.zeros(grid, np.int64)
        self._mean = np.zeros((components, *grid))
        self._products = np.zeros((components, components, *grid))
        self._sigma_count = np.zeros((components, *grid), np.int64)
        self._sigma_squares = np.zeros((components, *grid))

    def add(self, values: ArrayLike, valid: ArrayLike = True, sigmas: ArrayLike | None = None) -> None:
        """Add a (components, *grid) field. A vector counts if it is `valid` and all of it is finite."""
        sample = np.asarray(values, np.float64)
        if sample.shape != self._mean.shape:
            raise ValueError(f"expected a field of shape {self._mean.shape}, not {sample.shape}")
        use = np.asarray(valid, bool) & np.isfinite(sample).all(axis=0)
        self._count += use
        change = np.where(use, sample - self._mean, 0)
        weight = 1 / np.maximum(self._count, 1)
        self._mean += change * weight
        self._products += change[:, None] * change[None] * (1 - weight)
        if sigmas is not None:
            known = use & np.isfinite(sigmas)
            self._sigma_count += known
            self._sigma_squares += np.where(known, sigmas, 0) ** 2

    def average(self) -> TimeAverage:
        """The statistics so far. Their sigmas take the samples as independent and normally distributed."""
        count = self._count.copy()
        freedom = np.where(count > 1, count - 1, np.nan)
        stress = self._products / freedom
        variance = np.einsum("ii...->i...", stress)
        return TimeAverage(
            count=count,
            mean=np.where(count > 0, self._mean, np.nan),
            sigma_mean=np.sqrt(variance / (freedom + 1)),
            stress=stress,
            sigma_stress=np.sqrt((variance[:, None] * variance[None] + stress**2) / freedom),
            rms_sigma=np.sqrt(self._sigma_squares / np.where(self._sigma_count, self._sigma_count, np.nan)),
        )
