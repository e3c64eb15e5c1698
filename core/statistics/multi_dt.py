"""Peak-locking correction from several pulse separations (Adatrao and Sciacchitano 2019).

Displacements are in camera pixels, in which locking has period one, and velocities in px/s.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .moments import Array

FEWEST_SEPARATIONS = 3  # a line through two points leaves no residual
ONE_SIGMA = 0.6826894921370859
_LOCKING_PERIOD = 1.0  # px


class Sweep(IntEnum):
    """What the Δt sweep could do for a vector component."""

    CORRECTED = 0
    SHORT_SPAN = 1  # the displacements span under a pixel, so some locking remains
    TOO_FEW_DT = 2  # valid vectors at fewer than three Δt; NaN


@dataclass(frozen=True)
class Regression:
    """A straight line of mean displacement against Δt at every point. NaN with under three Δt."""

    count: NDArray[np.int64]  # how many Δt had a mean
    mean_dt: Array  # of those
    spread_dt: Array  # eq. 9
    mean_displacement: Array
    slope: Array
    systematic: Array  # eq. 3: the uncertainty that locking gives one mean displacement

    @property
    def velocity(self) -> Array:
        """The line at the mean Δt, over that Δt. The slope would keep most of the locking error."""
        return self.mean_displacement / self.mean_dt

    @property
    def sigma_velocity(self) -> Array:
        """Eq. 10 and 11."""
        return self.sigma_line(self.mean_dt) / self.mean_dt

    def line(self, dt: ArrayLike) -> Array:
        return self.mean_displacement + self.slope * (np.asarray(dt) - self.mean_dt)

    def sigma_line(self, dt: ArrayLike) -> Array:
        """Eq. 8."""
        lever = (np.asarray(dt) - self.mean_dt) ** 2 / self.spread_dt
        return self.systematic * np.sqrt(1 / np.maximum(self.count, 1) + lever)


@dataclass(frozen=True)
class Correction:
    measured: Array  # (dt, *points)
    sigma_measured: Array
    velocity: Array  # (*points)
    sigma_velocity: Array
    flag: NDArray[np.uint8]  # of Sweep
    regression: Regression  # the paper's figures, with nothing added for a short span


def regress(dt: ArrayLike, displacement: ArrayLike) -> Regression:
    """Fit mean displacements (dt, *points) against distinct `dt`. Each point leaves out its own NaNs."""
    values = np.asarray(displacement, np.float64)
    times = _along_first_axis(dt, values)
    present = np.isfinite(values)
    count = present.sum(axis=0)
    n = np.where(count >= FEWEST_SEPARATIONS, count, np.nan)

    def total(terms: Array) -> Array:
        return np.where(present, terms, 0).sum(axis=0) + 0 * n

    mean_dt, mean = total(times) / n, total(values) / n
    spread = total((times - mean_dt) ** 2)
    slope = total((times - mean_dt) * (values - mean)) / spread
    squares = total((values - mean - slope * (times - mean_dt)) ** 2)
    return Regression(count, mean_dt, spread, mean, slope, _student(n - 2) * np.sqrt(squares / (n - 2)))


def correct_locking(
    dt: ArrayLike, displacement: ArrayLike, standard_error: ArrayLike, samples: ArrayLike
) -> Correction:
    """Correct mean displacements (dt, *points), given the standard error and sample count of each.

    Pass all points and components of one camera together. Where displacements span under a pixel,
    locking is nearly the same at every Δt and leaves no residual, so the paper's sigma misses it.
    There, the locking seen at the other points is added, in the share that the sweep does not average out.
    """
    values = np.asarray(displacement, np.float64)
    times = _along_first_axis(dt, values)
    fit = regress(dt, values)
    present, fitted = np.isfinite(values), fit.count >= FEWEST_SEPARATIONS

    # Eq. 6. The random error of a lone sample is unknown, but the residuals of eq. 3 contain it.
    counts = np.asarray(samples)
    precision = np.where(counts > 1, _student(np.maximum(counts - 1, 1)) * np.asarray(standard_error), 0)

    extent = np.where(present, times, 0).max(axis=0) - np.where(present, times, times.max()).min(axis=0)
    short = fitted & (np.abs(fit.velocity) * extent < _LOCKING_PERIOD)
    # What random error does not explain of the residuals is locking.
    random = np.where(present, precision**2, 0).sum(axis=0) / np.maximum(fit.count, 1)
    excess = np.asarray(fit.systematic**2 - random)[fitted & ~short]
    locking = np.sqrt(max(np.median(excess), 0)) if excess.size else 0.0
    phases = np.exp(2j * np.pi * np.nan_to_num(fit.velocity) * times / _LOCKING_PERIOD)
    unaveraged = np.abs((phases * present).sum(axis=0)) / np.maximum(fit.count, 1)
    unseen = np.where(short, locking * unaveraged, 0)

    sigma_measured = np.sqrt(fit.systematic**2 + precision**2 + unseen**2) / times  # eq. 2 and 7
    return Correction(
        measured=values / times,
        sigma_measured=np.where(present, sigma_measured, np.nan),
        velocity=fit.velocity,
        sigma_velocity=np.hypot(fit.sigma_velocity, unseen / fit.mean_dt),
        flag=np.select([~fitted, short], [Sweep.TOO_FEW_DT, Sweep.SHORT_SPAN]).astype(np.uint8),
        regression=fit,
    )


def _along_first_axis(dt: ArrayLike, values: Array) -> Array:
    times = np.asarray(dt, np.float64)
    if times.ndim != 1 or times.shape != values.shape[:1]:
        raise InputError(f"Give one Δt per row of displacements, not {times.shape} for {values.shape}.")
    if not (np.isfinite(times) & (times > 0)).all() or len(np.unique(times)) < len(times):
        raise InputError("The Δt must be positive and distinct. Average the pairs of each Δt first.")
    return times.reshape(-1, *[1] * (values.ndim - 1))


def _student(freedom: ArrayLike) -> Array:
    """The factor that gives 68 % coverage to a standard deviation estimated from few values."""
    from scipy.special import stdtrit

    distinct, places = np.unique(freedom, return_inverse=True)
    return stdtrit(distinct, (1 + ONE_SIGMA) / 2)[places].reshape(np.shape(freedom))
