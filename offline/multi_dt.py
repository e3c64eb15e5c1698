"""The `multi_dt` group, made from the `mean` and `instantaneous` groups of the same file."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement

import h5py
import numpy as np

from ..core.piv.field import Flag
from ..core.statistics.drift import Drift, find_drift
from ..core.statistics.locking import HARMONICS
from ..core.statistics.moments import Array
from ..core.statistics.multi_dt import Estimate, LockingCorrection, Sweep, correct_locking
from ..core.statistics.multi_dt_line import FEWEST_SEPARATIONS, ONE_SIGMA
from ..core.statistics.multi_dt_stresses import regress_stresses
from ..core.store.results import Group, name_flags
from .multi_dt_notes import drift_notes, reference_notes, sweep_notes
from .multi_dt_reference import Reference
from .world import COMPONENTS, World

_METHOD = "Adatrao and Sciacchitano 2019, with a periodic fit of the locking"
_DRIFT_PAIRS = 1000  # are read back, at most


class _Means:
    """The `mean` group in pixels, as (dt, components, y, x)."""

    def __init__(self, group: h5py.Group, world: World) -> None:
        self._group, self.dt = group, group["dt"][...]
        self._factor = world.velocity_per_pixel(self.dt)[:, None, None, None]
        self.scattered = "uu" in group  # not so after ensemble correlation
        self.count = group["count_valid"][...][:, None]

    def read(self, name: str, power: int = 1) -> Array:
        return np.stack([self._group[name.format(c)][...] for c in COMPONENTS], axis=1) / self._factor**power

    def covariance(self) -> Array:
        rows = [[self._group["".join(sorted(a + b))][...] for b in COMPONENTS] for a in COMPONENTS]
        return np.moveaxis(np.array(rows), 2, 0) / self._factor[:, None] ** 2

    def effective_count(self) -> Array:
        squared = self.read("sigma_{}") ** 2
        return np.fmin(self.read("{0}{0}", 2) / np.where(squared > 0, squared, np.nan), self.count).round(6)


def write_multi_dt(
    file: h5py.File, world: World, confidence: float, measure_reference: Callable[[], Reference | None]
) -> list[str]:
    """Write the group if there are enough Δt, and return what the user should know about it."""
    means = _Means(file["mean"], world)
    if len(means.dt) < FEWEST_SEPARATIONS:
        note = f"peak locking is not corrected: that takes {FEWEST_SEPARATIONS} Δt, not {len(means.dt)}"
        return [note] * (len(means.dt) > 1)
    counts = (means.count, means.effective_count()) if means.scattered else ()
    fit = correct_locking(means.dt, means.read("{}"), means.read("sigma_{}"), *counts)
    notes = sweep_notes(fit, file["mean/pairs"][...])

    writer = _Writer(file, world, means.dt, confidence)
    if means.scattered:
        drift = _drift(file, fit, world)
        writer.share("drift", "change in speed over the run", drift.change)
        writer.share("sigma_drift", "standard uncertainty of the drift", drift.sigma)
        notes += drift_notes(drift)
        if drift.significant:
            sigma = np.hypot(fit.corrected.sigma, drift.imbalance * fit.velocity)
            fit = replace(fit, corrected=replace(fit.corrected, sigma=sigma))
    writer.velocities(fit)
    writer.terms(fit)
    if means.scattered and "rms_sigma_u" in file["mean"]:
        writer.stresses(fit, means)
    if reference := measure_reference():
        notes += reference_notes(reference, fit, writer.validation(fit, reference))
    return notes


def _drift(file: h5py.File, fit: LockingCorrection, world: World) -> Drift:
    """From each pair's field, projected on the mean field of its Δt."""
    group = file["instantaneous"]
    dt = group["dt"][...]
    pairs = np.unique(np.linspace(0, len(dt) - 1, min(len(dt), _DRIFT_PAIRS)).astype(int))
    places = np.abs(dt[pairs, None] - fit.dt).argmin(axis=1)
    speed, components, flags = np.full(len(pairs), np.nan), [group[c] for c in COMPONENTS], group["flag"]
    for n, (pair, place) in enumerate(zip(pairs, places, strict=True)):
        mean = fit.measured.value[place] * (world.scale or 1.0)
        field = np.stack([component[pair] for component in components])
        use = (flags[pair] == Flag.VALID) & np.isfinite(mean + field)
        if norm := mean[use] @ mean[use]:
            speed[n] = field[use] @ mean[use] / norm
    return find_drift(group["time"][...][pairs] if "time" in group else pairs, places, speed)


def _estimates(fit: LockingCorrection, index: int) -> dict[str, tuple[Estimate, str]]:
    """One component's, by the name they are stored under, with their meaning."""
    c = COMPONENTS[index]
    return {
        name: (Estimate(*(a[..., index, :, :] for a in (whole.value, whole.sigma, whole.freedom))), meaning)
        for name, whole, meaning in (
            (f"{c}_measured", fit.measured, f"mean {c} as measured"),
            (c, fit.corrected, f"mean {c} corrected for peak locking"),
            (f"{c}_line", fit.line, f"mean {c} from the straight line"),
        )
    }


class _Writer:
    def __init__(self, file: h5py.File, world: World, dt: Array, confidence: float) -> None:
        self._world, self._size, self._confidence = world, world.scale or 1.0, confidence
        self._group = Group(file, "multi_dt", method=_METHOD)
        file["multi_dt"].attrs["confidence"] = confidence
        self._group.dimension("dt", dt, "s", "pulse separation")
        world.write_axes(self._group)

    def _map(self, name: str, units: str, meaning: str, values: Array) -> None:
        self._group.write(name, "dt y x" if values.ndim == 3 else "y x", units, meaning, values)

    def _velocity(self, name: str, meaning: str, values: Array) -> None:
        self._map(name, self._world.velocity_units, meaning, values * self._size)

    def share(self, name: str, meaning: str, value: float) -> None:
        self._group.write(name, "", "1", meaning, value)

    def velocities(self, fit: LockingCorrection) -> None:
        level = f"{100 * self._confidence:g} %"
        for i, c in enumerate(COMPONENTS):
            for name, (estimate, meaning) in _estimates(fit, i).items():
                self._velocity(name, meaning, estimate.value)
                self._velocity(f"sigma_{name}", f"standard uncertainty of {meaning}", estimate.sigma)
                expanded = estimate.expanded(self._confidence)
                self._velocity(f"expanded_{name}", f"{level} uncertainty of {meaning}", expanded)
            fitted = fit.velocity[i] + fit.bias[:, i] / fit.dt[:, None, None]
            self._velocity(f"{c}_fitted", f"mean {c} with the fitted locking", fitted)
            flag = self._group.write(f"flag_{c}", "y x", "1", f"what the sweep did for {c}", fit.flag[i])
            name_flags(flag, Sweep)
        count = fit.regression.count[0].astype(np.int32)
        self._group.write("count_dt", "y x", "1", "number of Δt with a valid vector", count)

    def terms(self, fit: LockingCorrection) -> None:
        for i, c in enumerate(COMPONENTS):
            for name, values in (
                ("systematic", fit.systematic[i]),
                ("precision", fit.precision[:, i]),
                ("correlated", fit.correlated[:, i]),
            ):
                self._map(f"{name}_{c}", "px", f"{name} uncertainty of the mean displacement in {c}", values)
        order, meaning = np.argsort(HARMONICS), "amplitude of the locking bias"
        sigma = np.sqrt(np.diag(fit.locking.covariance))
        self._group.dimension("harmonic", HARMONICS[order], "1/px", "cycles per pixel of displacement")
        self._group.write("locking_amplitude", "harmonic", "px", meaning, fit.locking.amplitude[order])
        self._group.write(
            "sigma_locking_amplitude", "harmonic", "px", f"standard uncertainty of {meaning}", sigma[order]
        )

    def stresses(self, fit: LockingCorrection, means: _Means) -> None:
        found = regress_stresses(fit, means.covariance(), means.effective_count(), means.read("rms_sigma_{}"))
        units, size = self._world.stress_units, self._size**2
        for i, j in combinations_with_replacement(range(len(COMPONENTS)), 2):
            name = COMPONENTS[i] + COMPONENTS[j]
            meaning = f"Reynolds stress {name} without noise and locking"
            self._map(name, units, meaning, found.stress[i, j] * size)
            self._map(
                f"sigma_{name}", units, f"standard uncertainty of {meaning}", found.sigma_stress[i, j] * size
            )
        for c, noise in zip(COMPONENTS, found.noise, strict=True):
            self._map(f"noise_{c}", "px", f"rms random error of one displacement in {c}", noise)

    def validation(self, fit: LockingCorrection, reference: Reference) -> dict[str, float]:
        """Eq. 12 to 17. Returns the coverages at one sigma."""
        self._group.write("dt_reference", "", "s", "pulse separation of the reference", reference.dt)
        velocity, sigma = reference.velocity, reference.sigma(fit.locking)
        coverages = {}
        for i, c in enumerate(COMPONENTS):
            self._velocity(f"{c}_reference", f"mean {c} at the reference Δt", velocity[i])
            self._velocity(f"sigma_{c}_reference", f"standard uncertainty of the reference {c}", sigma[i])
            error = fit.measured.value[:, i] - velocity[i]
            self._velocity(f"error_{c}_measured", f"measured less reference {c}", error)
            for name, (estimate, meaning) in _estimates(fit, i).items():
                coverages[name] = estimate.coverage(velocity[i], sigma[i], ONE_SIGMA)
                self.share(
                    f"coverage_{name}",
                    f"share of {meaning} within one sigma of the reference",
                    coverages[name],
                )
                wide = estimate.coverage(velocity[i], sigma[i], self._confidence)
                self.share(
                    f"coverage_expanded_{name}", f"share of {meaning} within its expanded uncertainty", wide
                )
        return coverages
