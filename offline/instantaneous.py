"""The `instantaneous` group: one vector field per pair."""

import h5py
import numpy as np

from ..core.piv.field import Flag
from ..core.statistics.flow_field import FlowField
from ..core.store.results import Group, name_flags, storable
from .derived import Slices, derived, error_correlations
from .source import Source
from .world import UprightField, World, quality_label

_NAMES_AT_ONCE = 256


class InstantaneousWriter:
    def __init__(
        self, file: h5py.File, world: World, source: Source, camera: int, first: UprightField
    ) -> None:
        self._world = world
        self._factors = world.velocity_per_pixel(source.dt)
        group = Group(file, "instantaneous")
        group.dimension("pair", np.arange(len(source)), "1", "place of the pair in its source")
        world.write_axes(group)
        group.write("dt", "pair", "s", "pulse separation", source.dt)
        if source.time is not None:
            group.write(
                "time", "pair", "seconds since 1970-01-01 00:00:00 UTC", "time of the pair", source.time
            )
        if source.files(0, camera):
            for side, letter in enumerate("ab"):
                meaning = f"image file of frame {letter.upper()}"
                names = group.allocate(f"file_{letter}", "pair", "1", meaning, h5py.string_dtype())
                for start in range(0, len(source), _NAMES_AT_ONCE):
                    some = range(len(source))[start : start + _NAMES_AT_ONCE]
                    files = (source.files(i, camera) or ("", "") for i in some)
                    names[start : some.stop] = [storable(both[side]) for both in files]

        over, units = "pair y x", world.velocity_units
        self._values = [group.allocate(c, over, units, c) for c in world.components]
        self._sigmas = [
            group.allocate(f"sigma_{c}", over, units, f"standard uncertainty of {c}")
            for c in world.components
            if first.sigma is not None
        ]
        self._quality = {name: group.allocate(name, over, *quality_label(name)) for name in first.quality}
        self._flag = group.allocate("flag", over, "1", "what each vector is", np.uint8)
        name_flags(self._flag, Flag)
        self._derived = Slices(group, "pair", with_sigma=first.sigma is not None)

    def write(self, index: int, field: UprightField, flow: FlowField) -> None:
        self._derived.write(index, derived(self._world, flow))
        self._derived.write(index, error_correlations(field))
        self._flag[index] = field.flag
        for name, dataset in self._quality.items():
            dataset[index] = field.quality[name]
        for dataset, values in zip(self._values, field.displacement, strict=True):
            dataset[index] = values * self._factors[index]
        if field.sigma is not None:
            for dataset, values in zip(self._sigmas, field.sigma, strict=True):
                dataset[index] = values * self._factors[index]
