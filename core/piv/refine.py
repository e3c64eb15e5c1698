"""One pass: deform the frames by the estimate, measure what shift remains, validate, and sharpen."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .cells import (
    ASYMMETRY,
    CELL,
    ENERGY_A,
    ENERGY_B,
    NEIGHBOUR_PRODUCT,
    PRODUCT,
    SLOPE,
    cell_sums,
    cell_weights,
    window_sums,
)
from .grid import Displacement, Floats, Grid, Mask, window_weights
from .layout import centres
from .peaks import Peaks, find_peaks
from .search import choose_peaks
from .settings import PivSettings
from .validation import MedianTest, filled
from .warp import ImagePair

_SIGNIFICANCE = 5.0  # standard deviations between unrelated windows; many, because the search picks the best
_FINEST_GRAIN = 2.0  # px² over which a filtered frame is correlated with itself
_ALWAYS_SIGNIFICANT = 0.6
_LARGEST_TANGENT = 1.5  # of the frames' phase difference; further off, the peak may be another one
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class Nodes:
    """Where a pass measures."""

    grid: Grid
    stride: tuple[int, int]  # nodes in half a window
    hidden: Mask


@dataclass(frozen=True)
class Refinement:
    """The outcome of a pass, with what the uncertainty estimators need of it."""

    displacement: Displacement  # continued through the invalid nodes
    unresolved: Floats  # what the sharpening leaves unexplained of the measured field
    valid: Mask
    correlation: Floats
    predictor: Displacement
    deformed: Collection[ImagePair]  # by the predictor
    cells: Floats
    weights: Floats  # of the cells
    slope: Floats  # (2, rows, columns): mean over the window of the weighted cells' slope


def sharpened(blurred: Displacement, settings: PivSettings) -> tuple[Displacement, Floats]:
    """Undo part of the window's blur by van Cittert's iteration; also return the next term of its series.

    Repeating the deformation would do the same, but this way the resolution is the same for any number of passes.
    """
    total, term = np.zeros_like(blurred.values), blurred.values
    for _ in range(settings.effort.sharpening):
        total += term
        term = term - Displacement(blurred.grid, term).smoothed_at(blurred.grid, settings.window_sigma)
    return Displacement(blurred.grid, total), term


def _remaining_shift(sums: Floats) -> tuple[Floats, Mask]:
    """The top of a cosine through the correlation peak, and whether it is near enough to believe."""
    slope = np.maximum(sums[SLOPE], _TINY)
    shift = sums[ASYMMETRY].clip(-100 * slope, 100 * slope) / slope
    squared_wavenumber = slope / np.maximum(2 * sums[PRODUCT], slope / 2.5)
    squared_tangent = squared_wavenumber * shift * shift
    near = (squared_tangent < _LARGEST_TANGENT**2) & (slope > _TINY)
    return shift / np.sqrt(1 + squared_tangent * np.float32(2 / 3)), near[0] & near[1]  # a quick arc tangent


def _least_correlation(sums: Floats, pixels: float) -> Floats:
    """What unrelated windows of that many pixels do not reach. It is more where the pattern is coarse."""
    energy = np.maximum(sums[ENERGY_A] + sums[ENERGY_B], _TINY)
    next_pixel = (sums[NEIGHBOUR_PRODUCT] / energy).clip(0.01, 0.99)
    grain = np.maximum(np.float32(-np.pi / 2) / np.log(next_pixel), _FINEST_GRAIN)  # Σρ² for a Gaussian ρ
    return np.minimum(_SIGNIFICANCE * np.sqrt(grain / np.float32(pixels)), _ALWAYS_SIGNIFICANT)


def refine(
    deformed: Collection[ImagePair],
    predictor: Displacement,
    nodes: Nodes,
    settings: PivSettings,
    *,
    binning: int,
    rescue: bool,
) -> Refinement:
    """With `rescue`, windows whose peak is not at ±1 px are searched by FFT."""
    grid, sigma = nodes.grid, settings.window_sigma
    cells = reduce(np.add, map(cell_sums, deformed))
    weights = cell_weights(cells)
    blocks = Grid.of_blocks(CELL * binning, cells.shape)
    sums = window_sums(cells, weights, *map(window_weights, blocks, grid, sigma))

    shift, near = _remaining_shift(sums)
    energy = np.sqrt(sums[ENERGY_A]) * np.sqrt(sums[ENERGY_B])
    correlation = sums[PRODUCT] / np.maximum(energy, _TINY)
    expected = predictor.smoothed_at(grid, sigma)
    field = expected + shift * np.float32(binning)
    test = MedianTest(nodes.stride, settings.median_threshold, settings.median_noise)
    pixels = 4 * np.pi * sigma[0] * sigma[1] * len(deformed) / binning**2
    significant = correlation > _least_correlation(sums, pixels)
    valid = test.validate(field, near & significant & ~nodes.hidden)

    lost = ~valid & ~nodes.hidden & (energy > 0)
    if rescue and lost.any():
        height, width = (max(size, 16 * binning) for size in settings.window_shape)
        at = centres(grid)[:, lost]
        peaks = find_peaks(deformed, at, np.zeros_like(at), (height, width))
        valid = choose_peaks(field, valid, lost, Peaks(peaks.shift + expected[:, lost], peaks.height), test)

    blurred = Displacement(grid, filled(field, valid, expected, nodes.stride))
    return Refinement(
        *sharpened(blurred, settings),
        valid,
        correlation,
        predictor,
        deformed,
        cells,
        weights,
        sums[SLOPE],
    )
