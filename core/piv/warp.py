"""Symmetric image deformation: each frame is moved half way towards the other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .grid import Displacement, Floats, Grid, along_x, interpolation
from .pyramid import MARGIN, with_margin
from .simd import LANES, add_halves, inlined, kernel, load, store, sum_halves, whole_lanes
from .threads import in_bands

_FRACTION_BITS = 9
_FRACTIONS = 1 << _FRACTION_BITS
_TAPS = 6


def resampling_weights(distance: NDArray[np.float64]) -> NDArray[np.float64]:
    """A Kaiser-Bessel bell of unit sum along the last axis.

    It blurs, which the band-pass filter makes up for, but no six taps shift fine detail more truly.
    """
    inside = np.sqrt(np.clip(1 - (2 * distance / _TAPS) ** 2, 0, 1))
    weights = np.i0(2.3 * _TAPS * inside) - 1
    return weights / weights.sum(axis=-1, keepdims=True)


_WEIGHTS = resampling_weights(np.arange(-3, 5) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS).astype(
    np.float32
)


class ImagePair(NamedTuple):
    """Two filtered frames inside their margins."""

    a: Floats
    b: Floats
    shape: tuple[int, int]  # without the margins
    binning: int  # pixels of the frame in one pixel here, along each axis


@inlined
def _terms(image: Floats, weights: Floats, places: NDArray[np.int32], x: int) -> object:
    """Eight lanes whose sum is the image at one place."""
    column, row = (places[0, x] >> _FRACTION_BITS) - 3, (places[1, x] >> _FRACTION_BITS) - 2
    down = places[1, x] & (_FRACTIONS - 1)
    total = load(image, row, column) * weights[down, 1]
    for tap in range(1, _TAPS):
        total += load(image, row + tap, column) * weights[down, tap + 1]
    return total * load(weights, places[0, x] & (_FRACTIONS - 1), 0)


@inlined
def _four_sums(image: Floats, weights: Floats, places: NDArray[np.int32], x: int) -> object:
    return sum_halves(
        _terms(image, weights, places, x),
        _terms(image, weights, places, x + 1),
        _terms(image, weights, places, x + 2),
        _terms(image, weights, places, x + 3),
    )


@kernel
def _resample_row(image: Floats, weights: Floats, places: NDArray[np.int32], out: Floats, row: int) -> None:
    for block in range(places.shape[1] // LANES):
        x = block * LANES
        left, right = _four_sums(image, weights, places, x), _four_sums(image, weights, places, x + 4)
        store(out, row, MARGIN + x, add_halves(left, right))


@kernel
def _to_places(
    shift: Floats, sign: int, start: int, stride: int, length: int, out: NDArray[np.int32]
) -> None:
    """Fixed-point coordinates. Those that leave the image stop in its margin, and so does a NaN."""
    lowest, highest = np.int32(3 * _FRACTIONS), np.int32((length - 5) * _FRACTIONS)
    factor, limit = np.float32(sign * _FRACTIONS), np.float32(2**29)
    for x in range(len(out)):
        moved = shift[x] * factor
        moved = moved if abs(moved) < limit else limit
        place = np.int32(np.int32(np.rint(moved)) + np.int32((MARGIN + start + stride * x) * _FRACTIONS))
        out[x] = min(max(place, lowest), highest)


@kernel
def _deform_rows(
    first: int,
    stop: int,
    images: tuple[Floats, Floats],
    half_shift: Floats,
    first_nodes: NDArray[np.int64],
    node_weights: Floats,
    weights: Floats,
    outs: tuple[Floats, Floats],
) -> None:
    width, nodes = half_shift.shape[1], len(half_shift) // 2
    shift = np.empty((2, width), np.float32)
    places = np.empty((2, width), np.int32)
    for y in range(first, stop):
        for axis in range(2):
            node = axis * nodes + first_nodes[y]
            for x in range(0, width, LANES):
                total = load(half_shift, node, x) * node_weights[y, 0]
                for tap in range(1, node_weights.shape[1]):
                    total += load(half_shift, node + tap, x) * node_weights[y, tap]
                store(shift, axis, x, total)
        for frame in range(2):
            image = images[frame]
            for axis in range(2):
                _to_places(
                    shift[axis], 2 * frame - 1, axis * y, 1 - axis, image.shape[1 - axis], places[axis]
                )
            _resample_row(image, weights, places, outs[frame], MARGIN + y)


def deform(pair: ImagePair, by: Displacement) -> ImagePair:
    """A at x - d/2 and B at x + d/2, which match where d is the true displacement."""
    pixels = Grid.of_blocks(pair.binning, (pair.shape[0], whole_lanes(pair.shape[1])))
    half_shift = along_x(interpolation(by.grid.x, pixels.x), by.values / np.float32(2 * pair.binning))
    half_shift = np.ascontiguousarray(half_shift).reshape(-1, pixels.x.length)
    outs = with_margin(pair.shape), with_margin(pair.shape)
    in_bands(
        _deform_rows, pair.shape[0], pair[:2], half_shift, *interpolation(by.grid.y, pixels.y), _WEIGHTS, outs
    )
    return ImagePair(*outs, pair.shape, pair.binning)
