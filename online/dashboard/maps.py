"""The vectors of a pair or of the running mean, and the quantity that colours them. y is up in both."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.piv.field import Flag, VectorField
from ...core.statistics.moments import TimeAverage
from ...core.stream.wire import Header
from ..calibrated import components, sigmas
from ..history import speed_unit

MapName = Literal["none", "speed", "w", "vorticity", "uncertainty", "quality"]


class Vectors(NamedTuple):
    velocity: NDArray[Any]  # (2 or 3, rows, columns), in the header's `speed_unit`
    sigma: NDArray[Any]
    flag: NDArray[np.uint8]

    @classmethod
    def of_pair(cls, field: VectorField, header: Header) -> "Vectors":
        factor = speed_unit(header)[0]
        velocity, sigma = components(field) * factor, sigmas(field)
        return cls(velocity, np.full_like(velocity, np.nan) if sigma is None else sigma * factor, field.flag)

    @classmethod
    def of_mean(cls, average: TimeAverage, latest: VectorField) -> "Vectors":
        empty = np.where(latest.flag == Flag.MASKED, Flag.MASKED, Flag.REJECTED)
        return cls(
            average.mean, average.sigma_mean, np.where(average.count, Flag.VALID, empty).astype(np.uint8)
        )


class ColourMap(NamedTuple):
    values: NDArray[Any]
    unit: str
    low: float
    high: float


def colour_map(name: MapName, vectors: Vectors, field: VectorField, header: Header) -> ColourMap:
    unit = speed_unit(header)[1]
    if name == "quality":
        return ColourMap(field.correlation, "", 0.0, 1.0)
    if name == "w":
        values = vectors.velocity[2] if len(vectors.velocity) > 2 else np.full(vectors.flag.shape, np.nan)
        high = _range(np.abs(values), vectors)[1]
        return ColourMap(values, unit, -high, high)
    if name == "vorticity":
        values = _vorticity(vectors.velocity, field, header.scale if unit == "m/s" and header.scale else 1.0)
        high = _range(np.abs(values), vectors)[1]
        return ColourMap(values, "px/px" if unit == "px" else "1/s", -high, high)
    if name == "uncertainty":
        values = np.sqrt((vectors.sigma**2).mean(axis=0))
        return ColourMap(values, unit, 0.0, _range(values, vectors)[1])
    values = np.linalg.norm(vectors.velocity, axis=0)
    low, high = _range(values, vectors)
    # A uniform flow must not have its noise stretched over all the colours.
    return ColourMap(values, unit, min(low, 0.8 * high), high)


def _vorticity(velocity: NDArray[Any], field: VectorField, pixel: float) -> NDArray[Any]:
    if min(field.dx.shape) < 2:
        return np.full(field.dx.shape, np.nan)
    across, up = (field.x[1] - field.x[0]) * pixel, (field.y[0] - field.y[1]) * pixel
    return np.gradient(velocity[1], across, axis=1) - np.gradient(velocity[0], up, axis=0)


def _range(values: NDArray[Any], vectors: Vectors) -> tuple[float, float]:
    known = np.sort(values[np.isfinite(values) & (vectors.flag == Flag.VALID)])
    if not known.size:
        return 0.0, 1.0
    return float(known[known.size // 100]), float(known[-1 - known.size // 100]) or 1.0
