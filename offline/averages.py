"""The `mean` group, gathered one field at a time."""

from functools import cached_property
from itertools import combinations_with_replacement

import h5py
import numpy as np
from numpy.typing import NDArray

from ..core.piv.field import Flag
from ..core.statistics.flow_field import FlowField
from ..core.statistics.moments import Moments, TimeAverage
from ..core.store.results import Group
from .derived import DERIVED, Slices, derived
from .world import COMPONENTS, UprightField, World, quality_meaning

ENSEMBLE = "ensemble correlation"  # the `method` of a `mean` group that was made so
# A few points in a hundred seem correlated by chance.
_BEYOND_CHANCE, _FEWEST_POINTS = 0.15, 10
_FEWEST_INDEPENDENT, _FEWEST_TO_TELL = 10, 30  # samples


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
        self._moments = [Moments(len(COMPONENTS), grid, in_time_order=True) for _ in self.dt]
        self._flags = {flag: np.zeros((len(self.dt), *grid), np.int32) for flag in Flag}

    def add(self, index: int, field: UprightField) -> None:
        place = self._places[index]
        self._moments[place].add(field.displacement, field.flag == Flag.VALID, field.sigma)
        for flag, counts in self._flags.items():
            counts[place] += field.flag == flag

    def write(self, file: h5py.File) -> list[str]:
        """Write the group, and return what the user should know about them."""
        method = "Wieneke 2017, section 4.2.2"
        group = _group(file, "mean", method, self._world, self.dt)
        self._write_mean(group)
        for name in DERIVED:
            self._write_mean_of(group, file["instantaneous"][name], name)
        return []

    @cached_property
    def _averages(self) -> list[TimeAverage]:
        # Each accumulator is let go as its result takes its place.
        return [self._moments.pop(0).average() for _ in self.dt]

    def _stacked(self, name: str) -> NDArray[np.float64]:
        return np.stack([getattr(average, name) for average in self._averages])

    def _write_mean(self, group: Group) -> None:
        over, world = "dt y x", self._world
        factor = world.velocity_per_pixel(self.dt)[:, None, None]

        def write(name: str, meaning: str, statistic: str, at: tuple[int, ...], squared: bool) -> None:
            units, size = (world.stress_units, factor**2) if squared else (world.velocity_units, factor)
            values, sigma = (self._part(key, at) * size for key in (statistic, f"sigma_{statistic}"))
            _write_with_sigma(group, name, over, units, meaning, values, sigma)

        for i, c in enumerate(COMPONENTS):
            write(c, f"mean {c}", "mean", (i,), False)
            write(f"std_{c}", f"standard deviation of {c}", "std", (i,), False)
            meaning = f"independent samples that the mean {c} is worth"
            group.write(f"effective_count_{c}", over, "1", meaning, self._part("effective_count", (i,)))
            if self._with_sigma:
                meaning, rms = f"rms of the single vectors' sigma_{c}", self._part("rms_sigma", (i,))
                group.write(f"rms_sigma_{c}", over, world.velocity_units, meaning, rms * factor)
        forms = [("", "", ""), ("corrected_", "_corrected", " less noise")][: 1 + self._with_sigma]
        for prefix, suffix, less in forms:
            for i, j in combinations_with_replacement(range(len(COMPONENTS)), 2):
                name = COMPONENTS[i] + COMPONENTS[j]
                write(name + suffix, f"Reynolds stress {name}{less}", f"{prefix}stress", (i, j), True)
            meaning = f"turbulent kinetic energy of {' and '.join(COMPONENTS)}{less}"
            write(f"tke{suffix}", meaning, f"{prefix}tke", (), True)
        _write_counts(group, np.bincount(self._places), self._flags)

    def _part(self, statistic: str, at: tuple[int, ...]) -> NDArray[np.float64]:
        return np.stack([getattr(average, statistic)[at] for average in self._averages])

    def _write_mean_of(self, group: Group, stored: h5py.Dataset, name: str) -> None:
        """From the pairs' own values, whose scatter holds both the flow's correlation and that of the errors.

        They are read back, so that only one quantity at one Δt is in memory.
        """
        mean, sigma = np.empty((2, len(self.dt), *stored.shape[1:]))
        for place in range(len(self.dt)):
            moments = Moments(1, stored.shape[1:] or (1,), in_time_order=True)
            for index in np.flatnonzero(self._places == place):
                moments.add(np.atleast_1d(stored[index])[None])
            average = moments.average()
            mean[place], sigma[place] = (
                a.reshape(mean.shape[1:]) for a in (average.mean, average.sigma_mean)
            )
        over, meaning = "dt y x" if mean.ndim > 1 else "dt", f"mean {stored.attrs['long_name']}"
        _write_with_sigma(group, name, over, stored.attrs["units"], meaning, mean, sigma)


def write_ensemble(
    file: h5py.File,
    world: World,
    dt: NDArray[np.float64],
    pairs: NDArray[np.intp],
    fields: list[UprightField],
    flows: list[FlowField],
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
    slices = Slices(group, "dt")
    for place, flow in enumerate(flows):
        slices.write(place, derived(world, flow))
    _write_counts(group, pairs, {kind: (flag == kind).astype(np.int32) for kind in Flag})
    return []


def correlation_notes(mean: h5py.Group, film: bool) -> list[str]:
    """What the user should know about successive pairs that are not independent."""
    count = mean["count_valid"][...]
    effective = np.min([mean[f"effective_count_{c}"][...] for c in COMPONENTS], axis=0)
    enough = count > 1
    if not enough.any():
        return []
    count, effective = count[enough], effective[enough]
    correlated = effective < count
    if correlated.mean() > _BEYOND_CHANCE and correlated.sum() >= _FEWEST_POINTS:
        worth, of = np.median(effective[correlated]), np.median(count[correlated])
        outcome = (
            "allow for that" if worth >= _FEWEST_INDEPENDENT else "are likely too small; record for longer"
        )
        return [
            f"successive pairs are not independent at {100 * correlated.mean():.0f} % of the points, where "
            f"{of:.0f} are worth about {worth:.0f}; the sigmas in `mean` {outcome}"
        ]
    if film and count.max() < _FEWEST_TO_TELL:
        return ["successive pairs are not independent, so the sigmas in `mean` are likely too small"]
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
