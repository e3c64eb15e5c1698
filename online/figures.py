"""A vector field in the few numbers that tell whether a measurement is going well."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.piv.field import Flag, VectorField


@dataclass(frozen=True)
class Figures:
    """Lengths are in image pixels and come from valid vectors only. They are None if there are none."""

    valid_share: float  # of the vectors that are not masked
    dx: float | None = None  # mean
    dy: float | None = None  # mean, down the rows
    displacement: float | None = None  # median length
    displacement_high: float | None = None  # 99th percentile of the length
    sigma: float | None = None  # median standard uncertainty of one component

    @classmethod
    def of(cls, field: VectorField) -> Self:
        valid = field.valid
        if not valid.any():
            return cls(valid_share=0.0)
        dx, dy = field.dx[valid].astype(np.float64), field.dy[valid].astype(np.float64)
        median, high = np.percentile(np.hypot(dx, dy), [50, 99])
        return cls(
            valid_share=float(valid.sum() / (field.flag != Flag.MASKED).sum()),
            dx=float(dx.mean()),
            dy=float(dy.mean()),
            displacement=float(median),
            displacement_high=float(high),
            sigma=_median_sigma(field),
        )


def _median_sigma(field: VectorField) -> float | None:
    if field.sigma_dx is None or field.sigma_dy is None:
        return None
    sigma = np.sqrt((field.sigma_dx[field.valid] ** 2 + field.sigma_dy[field.valid] ** 2) / 2)
    sigma = sigma[np.isfinite(sigma)]
    return float(np.median(sigma)) if sigma.size else None
