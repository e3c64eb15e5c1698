"""The `multi_dt` group."""

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.statistics.multi_dt import FEWEST_SEPARATIONS, Sweep, correct_locking
from ..core.store.results import Group, name_flags
from .world import COMPONENTS, World


def write_multi_dt(
    file: h5py.File,
    world: World,
    dt: NDArray[np.float64],
    mean: NDArray[np.float64],
    standard_error: NDArray[np.float64],
    samples: ArrayLike,
) -> list[str]:
    if len(dt) < FEWEST_SEPARATIONS:
        return [f"peak locking is not corrected: that takes {FEWEST_SEPARATIONS} Δt, not {len(dt)}"] * (
            len(dt) > 1
        )
    group = Group(file, "multi_dt", method="Adatrao and Sciacchitano 2019")
    group.dimension("dt", dt, "s", "pulse separation")
    world.write_axes(group)
    fit = correct_locking(dt, mean, standard_error, samples)
    line, size, units = fit.regression, world.scale or 1.0, world.velocity_units
    for i, c in enumerate(COMPONENTS):
        for name, over, meaning, values, sigma in (
            (
                f"{c}_measured",
                "dt y x",
                f"mean {c} as measured",
                fit.measured[:, i],
                fit.sigma_measured[:, i],
            ),
            (c, "y x", f"mean {c} corrected for peak locking", fit.velocity[i], fit.sigma_velocity[i]),
            (
                f"{c}_line",
                "y x",
                f"mean {c} from the straight line",
                line.velocity[i],
                line.sigma_velocity[i],
            ),
        ):
            group.write(name, over, units, meaning, values * size)
            group.write(f"sigma_{name}", over, units, f"standard uncertainty of {meaning}", sigma * size)
        name_flags(group.write(f"flag_{c}", "y x", "1", f"what the sweep did for {c}", fit.flag[i]), Sweep)
    group.write("count_dt", "y x", "1", "number of Δt with a valid vector", line.count[0].astype(np.int32))
    return _sweep_notes(fit.flag)


def _sweep_notes(flag: NDArray[np.uint8]) -> list[str]:
    notes = []
    if missing := int((flag[0] == Sweep.TOO_FEW_DT).sum()):
        notes.append(f"{missing} of {flag[0].size} points are not corrected, having under three Δt")
    short = (flag == Sweep.SHORT_SPAN).mean(axis=(1, 2))
    if short.any() and not (flag == Sweep.CORRECTED).any():
        notes.append(
            "the displacements span under a pixel everywhere, so peak locking is neither removed "
            "nor included in the sigmas; record a wider range of Δt"
        )
    elif short.any():
        shares = [f"{c} at {100 * share:.3g} %" for c, share in zip(COMPONENTS, short, strict=True) if share]
        notes.append(
            f"the displacements span under a pixel for {' and '.join(shares)} of the points, "
            "where locking remains and the sigma is widened for it"
        )
    return notes
