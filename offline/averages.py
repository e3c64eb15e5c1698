"""The `mean` group, gathered one field at a time."""

from functools import cached_property
from itertools import combinations_with_replacement

import h5py
import numpy as np
from numpy.typing import NDArray

from ..core.piv.field import Flag
from ..core.statistics.moments import Moments, TimeAverage
from ..core.store.results import Group
from .world import COMPONENTS, UprightField, World, quality_meaning

ENSEMBLE = "ensemble correlation"  # the `method` of a `mean` group that was made so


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
        """Write the group, and return what the user should know about them."""
        method = "Wieneke 2017, section 4.2.2; independent samples"
        self._write_mean(_group(file, "mean", method, self._world, self.dt))
        return []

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
        _write_counts(group, np.bincount(self._places), self._flags)


def write_ensemble(
    file: h5py.File,
    world: World,
    dt: NDArray[np.float64],
    pairs: NDArray[np.intp],
    fields: list[UprightField],
) -> list[str]:
    """Write the group from one field for each Δt, and return what the user should know about them."""
    group, over, units = _group(file, "mean", ENSEMBLE, world, dt), "dt y x", world.velocity_units
    factor = world.velocity_per_pixel(dt)[:, None, None]
    flag = np.stack([field.flag for field in fields])
    valid = (flag == Flag.VALID)[:, None]
    mean = np.where(valid, np.stack([field.displacement for field in fields]).astype(np.float64), np.nan)
    sigmas = [field.sigma for field in fields if field.sigma is not None]
    sigma = np.where(valid, np.array(sigmas, np.float64), np.nan) if sigmas else np.full_like(mean, np.nan)
    for i, c in enumerate(COMPONENTS):
        _write_with_sigma(group, c, over, units, f"ensemble {c}", mean[:, i] * factor, sigma[:, i] * factor)
    for name in fields[0].quality:
        group.write(name, over, "1", quality_meaning(name), [field.quality[name] for field in fields])
    _write_counts(group, pairs, {kind: (flag == kind).astype(np.int32) for kind in Flag})
    return []


def _group(file: h5py.File, name: str, method: str, world: World, dt: NDArray[np.float64]) -> Group:
    group = Group(file, name, method=method)
    group.dimension("dt", dt, "s", "pulse separation")
    world.write_axes(group)
    return group


def _write_counts(group: Group, pairs: NDArray[np.intp], flags: dict[Flag, NDArray[np.int32]]) -> None:
    group.write("pairs", "dt", "1", "pairs processed", pairs)
    for flag, counts in flags.items():
        kind = flag.name.lower()
        group.write(f"count_{kind}", "dt y x", "1", f"number of {kind} vectors", counts)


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
