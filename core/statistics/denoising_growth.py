"""Grows each vector's denoising kernel, shell by shell (Wieneke 2017, section 5.2).

Fields arrive padded by the kernel's reach, with zeros where `valid` is 0.
"""

import numpy as np
from numba import njit

from .moments import Array

CORE = 2  # the 5 x 5 vectors that every kernel holds
# Of x and y in each term.
_POWERS = np.array([[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2], [3, 0], [2, 1], [1, 2], [0, 3]])
QUADRATIC, CUBIC = 6, 10  # terms
_SINGULAR = 1e-7
compiled = njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy")


@compiled
def factorise(sums: Array, terms: int, lower: Array) -> int:
    """Cholesky's factor of the normal equations, from the sums of xᵖyᵠ. Returns the terms that they fix."""
    for i in range(terms):
        for j in range(i + 1):
            entry = sums[_POWERS[i, 0] + _POWERS[j, 0], _POWERS[i, 1] + _POWERS[j, 1]]
            rest = entry
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = rest * lower[j, j]
            elif rest > _SINGULAR * entry:
                lower[i, i] = 1 / np.sqrt(rest)  # the diagonal is kept as its inverse
            else:
                return i
    return terms


@compiled
def solve(lower: Array, terms: int, sides: Array, out: Array) -> None:
    """Each row of `sides` gives the coefficients of the first `terms` terms; the others are zero."""
    for c in range(len(sides)):
        for i in range(terms):
            rest = sides[c, i]
            for k in range(i):
                rest -= lower[i, k] * out[c, k]
            out[c, i] = rest * lower[i, i]
        for i in range(terms - 1, -1, -1):
            rest = out[c, i]
            for k in range(i + 1, terms):
                rest -= lower[k, i] * out[c, k]
            out[c, i] = rest * lower[i, i]
        for i in range(terms, out.shape[1]):
            out[c, i] = 0


@njit(inline="always")
def _include(values: Array, row: int, column: int, i: int, j: int, sums: Array, sides: Array) -> None:
    x, y, across = float(j), float(i), 1.0
    for p in range(5):
        term = across
        for q in range(5 - p):
            sums[p, q] += term
            term *= y
        across *= x
    for c in range(len(values)):
        value = values[c, row + i, column + j]
        sides[c, 0] += value
        sides[c, 1] += value * x
        sides[c, 2] += value * y
        sides[c, 3] += value * x * x
        sides[c, 4] += value * x * y
        sides[c, 5] += value * y * y


@njit(inline="always")
def _on_shell(shell: int, place: int) -> tuple[int, int]:
    """The offsets along y and x of one of the 4 · shell places on half a shell; the rest are their opposites."""
    return (shell, place - shell) if place < 2 * shell else (3 * shell - place, shell)


@compiled
def grow(first: int, stop: int, values: Array, valid: Array, band: Array, reach: int, moments: Array) -> None:
    """Fill `moments` (4, y, x) with the sums of 1, x², xy and y² over each kernel."""
    components, middle = len(values), reach + 1
    inside = np.zeros((2 * middle + 1, 2 * middle + 1), np.uint8)
    chosen = np.zeros(4 * reach, np.uint8)
    sums, lower = np.zeros((5, 5)), np.zeros((6, 6))
    sides, fit = np.zeros((components, 6)), np.zeros((components, 6))
    for r in range(first, stop):
        for s in range(moments.shape[2]):
            row, column = r + reach, s + reach
            if not valid[row, column]:
                continue
            inside.fill(0)
            sums.fill(0)
            sides.fill(0)
            area = xx = xy = yy = 0.0
            for i in range(-CORE, CORE + 1):
                for j in range(-CORE, CORE + 1):
                    inside[middle + i, middle + j] = 1
                    area, xx, yy = area + 1, xx + j * j, yy + i * i
                    if valid[row + i, column + j]:
                        _include(values, row, column, i, j, sums, sides)
            for shell in range(CORE + 1, reach + 1):
                if factorise(sums, QUADRATIC, lower) < QUADRATIC:
                    break
                solve(lower, QUADRATIC, sides, fit)
                for place in range(4 * shell):
                    i, j = _on_shell(shell, place)
                    # The two inner vectors that lie between this one and the centre.
                    near_i, near_j = min(max(i, 1 - shell), shell - 1), min(max(j, 1 - shell), shell - 1)
                    good = (
                        inside[middle + near_i, middle + near_j] != 0
                        and inside[middle + i - np.sign(i), middle + j - np.sign(j)] != 0
                    )
                    if good:
                        # A missing vector has no say, so that kernels grow along edges and round holes.
                        ahead, behind = valid[row + i, column + j], valid[row - i, column - j]
                        good = ahead + behind > 0
                        for c in range(components):
                            even = fit[c, 0] + fit[c, 3] * (j * j) + fit[c, 4] * (i * j) + fit[c, 5] * (i * i)
                            odd = fit[c, 1] * j + fit[c, 2] * i
                            misfit = max(
                                ahead * abs(values[c, row + i, column + j] - even - odd),
                                behind * abs(values[c, row - i, column - j] - even + odd),
                            )
                            good &= misfit <= band[c, r, s]
                    inside[middle + i, middle + j] = inside[middle - i, middle - j] = good
                for place in range(4 * shell):
                    i, j = _on_shell(shell, place)
                    own = inside[middle + i, middle + j]
                    neighbours = -np.int64(own)
                    for down in range(3):
                        for across in range(3):
                            neighbours += inside[reach + i + down, reach + j + across]
                    chosen[place] = neighbours > 2 if own else neighbours >= 5
                before = area
                for place in range(4 * shell):
                    i, j = _on_shell(shell, place)
                    inside[middle + i, middle + j] = inside[middle - i, middle - j] = chosen[place]
                    if chosen[place]:
                        area, xx, xy, yy = area + 2, xx + 2 * j * j, xy + 2 * i * j, yy + 2 * i * i
                        for side in (1, -1):
                            if valid[row + side * i, column + side * j]:
                                _include(values, row, column, side * i, side * j, sums, sides)
                if area == before:
                    break
            moments[0, r, s], moments[1, r, s], moments[2, r, s], moments[3, r, s] = area, xx, xy, yy
