"""The mean flow at a Δt so long that peak locking hardly counts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.piv.engine import correlate
from ..core.piv.field import Flag
from ..core.statistics.locking import Locking, sines
from ..core.statistics.moments import Array, Moments
from ..core.statistics.multi_dt_line import student
from ..core.store.settings_file import ProcessSettings
from .preparation import Preparation
from .source import Source
from .world import COMPONENTS, upright

_FEWEST_VALID = 0.5  # share of the pairs; where most are lost, so may the others be


@dataclass(frozen=True)
class Reference:
    """Arrays are (components, y, x), in px, and NaN where too few vectors were valid."""

    dt: float
    mean: Array
    standard_error: Array
    variance: Array

    @property
    def velocity(self) -> Array:
        """In px/s (Adatrao and Sciacchitano 2019, eq. 13)."""
        return self.mean / self.dt

    def sigma(self, locking: Locking) -> Array:
        """Of the velocity, with the little locking that it has."""
        bias = np.tensordot(locking.amplitude, sines(self.mean, self.variance), 1)
        return np.hypot(self.standard_error, bias) / self.dt


def measure_reference(
    source: Source,
    camera: int,
    settings: ProcessSettings,
    like: Preparation,
    progress: Callable[[int, int], None],
) -> Reference | None:
    """Correlate the source's reference pairs, if it has any, with the static mask and background of the others."""
    if source.reference is None:
        return None
    pairs, dt = source.reference, float(source.reference.dt.max())
    indices = np.flatnonzero(np.isclose(pairs.dt, dt, rtol=1e-6, atol=0)).tolist()
    plain = settings.model_copy(
        update={
            "mask": settings.mask.model_copy(update={"frames": None}),
            "run": settings.run.model_copy(update={"background": None}),
        }
    )
    preparation = Preparation(pairs, camera, plain)
    preparation.shape, preparation.backgrounds = like.shape, like.backgrounds
    moments = None
    for done, pair in enumerate(preparation.pairs(indices), 1):
        field = upright(correlate(pair.a, pair.b, settings.piv, pair.masks))
        moments = moments or Moments(len(COMPONENTS), field.flag.shape)
        moments.add(field.displacement, field.flag == Flag.VALID)
        progress(done, len(indices))
    assert moments is not None
    average = moments.average()
    mean = np.where(average.count >= _FEWEST_VALID * len(indices), average.mean, np.nan)
    error = average.sigma_mean * student(np.maximum(average.count - 1, 1))
    return Reference(dt, mean, error, np.einsum("ii...->i...", average.stress))
