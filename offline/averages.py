"""The `mean` and `multi_dt` groups, gathered one field at a time."""

from functools import cached_property
from itertools import combinations_with_replacement

import h5py
import numpy as np
from numpy.typing import NDArray

from ..core.piv.field import Flag
from ..core.statistics.moments import Moments, TimeAverage
from ..core.statistics.multi_dt import FEWEST_SEPARATIONS, Sweep, correct_locking
from ..core.store.results import Group, name_flags
from .world import COMPONENTS, UprightField, World


def group_by_dt(dt: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The distinct Δt, ascending, and each pair's place among them. Rounding errors do not split a Δt."""
    _, first, places = np.unique(np.round(dt, 12), return_index=True, return_inverse=True)
    return dt[first], places


class Averages:
    """Statistics of the displacements in pixels at each Δt."""

    def __init__(self, world: World, dt: NDArray[np.float64], with_sigma: bool) -> None:
        self._world, self._with_sigma = world, with_sigma
        self.dt, self._places = group_by_dt(dt)
        grid = len(world.y), len(world.x)
        self._moments = [Moments(len(COMPONENTS), grid) for _ in self.dt]
        self._flags = {flag: np.zeros((len(self.dt), *grid), np.int32) for flag in Flag}

    def add(self, index: int, field: UprightField) -> None:
        place = self._places[index]
        self._moments[place].add(field.displacement, field.flag == Flag.VALID, field.sigma)
        for flag, counts in self._flags.items():
            counts[place] += field.flag == flag

    def write(self, file: h5py.File) -> list[str]:
        """Write both groups, and return what the user should know about them."""
        self._write_mean(self._group(file, "mean", method="Wieneke 2017, section 4.2.2; independent samples"))
        if len(self.dt) >= FEWEST_SEPARATIONS:
            return self._write_multi_dt(self._group(file, "multi_dt", method="Adatrao and Sciacchitano 2019"))
        if len(self.dt) > 1:
            return [f"peak locking is not corrected: that takes {FEWEST_SEPARATIONS} Δt, not {len(self.dt)}"]
        return []

    def _group(self, file: h5py.File, name: str, method: str) -> Group:
        group = Group(file, name, method=method)
        group.dimension("dt", self.dt, "s", "pulse separation")
        self._world.write_axes(group)
        return group

    @cached_property
    def _averages(self) -> list[TimeAverage]:
        return [moments.average() for moments in self._moments]

    def _stacked(self, name: str) -> NDArray[np.float64]:
        return np.stack([getattr(average, name) for average in self._averages])

    def _write_mean(self, group: Group) -> None:
        over, world = "dt y x", self._world
        factor = world.velocity_per_pixel(self.dt)[:, None, None]
        mean, sigma, rms_sigma = map(self._stacked, ("mean", "sigma_mean", "rms_sigma"))
        for i, c in enumerate(COMPONENTS):
            units = world.velocity_units
            _write_with_sigma(group, c, over, units, f"mean {c}", mean[:, i] * factor, sigma[:, i] * factor)
            if self._with_sigma:
                meaning = f"rms of the single vectors' sigma_{c}"
                group.write(f"rms_sigma_{c}", over, units, meaning, rms_sigma[:, i] * factor)
        stress, sigma = map(self._stacked, ("stress", "sigma_stress"))
        for i, j in combinations_with_replacement(range(len(COMPONENTS)), 2):
            name = COMPONENTS[i] + COMPONENTS[j]
            values = stress[:, i, j] * factor**2, sigma[:, i, j] * factor**2
            _write_with_sigma(group, name, over, world.stress_units, f"Reynolds stress {name}", *values)
        group.write("pairs", "dt", "1", "pairs processed", np.bincount(self._places))
        for flag, counts in self._flags.items():
            kind = flag.name.lower()
            group.write(f"count_{kind}", over, "1", f"number of {kind} vectors", counts)

    def _write_multi_dt(self, group: Group) -> list[str]:
        counts = self._stacked("count")[:, None]
        fit = correct_locking(self.dt, self._stacked("mean"), self._stacked("sigma_mean"), counts)
        line, size, units = fit.regression, self._world.scale or 1.0, self._world.velocity_units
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
                _write_with_sigma(group, name, over, units, meaning, values * size, sigma * size)
            name_flags(
                group.write(f"flag_{c}", "y x", "1", f"what the sweep did for {c}", fit.flag[i]), Sweep
            )
        group.write(
            "count_dt", "y x", "1", "number of Δt with a valid vector", line.count[0].astype(np.int32)
        )
        return _sweep_notes(fit.flag)


def _write_with_sigma(
    group: Group,
    name: str,
    over: str,
    units: str,
    meaning: str,
    values: NDArray[np.float64],
    sigma: NDArray[np.float64],
) -> None:
    group.write(name, over, units, meaning, values)
    group.write(f"sigma_{name}", over, units, f"standard uncertainty of {meaning}", sigma)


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
