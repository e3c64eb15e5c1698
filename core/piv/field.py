"""What the engine returns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Flag(IntEnum):
    """What a vector is. Only VALID vectors are measurements."""

    VALID = 0
    MASKED = 1  # under the mask; NaN
    REJECTED = 2  # no trustworthy peak, and too few valid neighbours to stand in; NaN
    REPLACED = 3  # no trustworthy peak; interpolated from valid neighbours


@dataclass(frozen=True)
class VectorField:
    """Displacements in image pixels: centres on integers, x along the columns, y down the rows."""

    x: NDArray[np.float64]  # (columns,)
    y: NDArray[np.float64]  # (rows,)
    dx: NDArray[np.float32]  # (rows, columns), at the midpoint of the path
    dy: NDArray[np.float32]
    sigma_dx: NDArray[np.float32] | None  # standard uncertainty
    sigma_dy: NDArray[np.float32] | None
    flag: NDArray[np.uint8]  # of Flag
    correlation: NDArray[np.float32]  # coefficient between the two deformed windows
    metrics: dict[str, NDArray[np.float32]] | None = None  # of the correlation planes, by name

    @property
    def valid(self) -> NDArray[np.bool_]:
        return self.flag == Flag.VALID
