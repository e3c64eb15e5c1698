"""Drivers by the name that a rig file gives. Each is imported only when it is asked for."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ..core.errors import InputError
from ..core.store.text import suggest
from .device import Device

_DRIVERS = {
    "camera": {"virtual": ".virtual.camera:VirtualCamera", "replay": ".virtual.replay:ReplayCamera"},
    "timing": {"virtual": ".virtual.timing:VirtualTimingUnit"},
    "laser": {"virtual": ".virtual.laser:VirtualLaser"},
}


def find_driver(kind: str, name: object) -> type[Device]:
    known = _DRIVERS[kind]
    if name is None:
        raise InputError(f"driver is required; use one of {', '.join(known)}.")
    if not isinstance(name, str) or name not in known:
        raise InputError(f"there is no {kind} driver {name!r}; {suggest(str(name), list(known))}")
    module, _, driver = known[name].partition(":")
    return getattr(import_module(module, __package__), driver)


def driver_settings(kind: str, table: Any) -> Any:
    """Validate a device's table with the settings model of the driver it names."""
    if not isinstance(table, Mapping):
        return table
    return find_driver(kind, table.get("driver")).Settings.model_validate(table)
