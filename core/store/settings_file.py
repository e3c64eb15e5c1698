"""The processing settings file: versioned TOML with a table for each stage."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import Field, field_validator, model_validator

from ..piv.settings import PivSettings
from .text import Table, load_toml

FORMAT_VERSION = 1
_NONE = "none"  # TOML has no null


class ProcessSettings(Table):
    piv: PivSettings = Field(default_factory=PivSettings)

    @model_validator(mode="before")
    @classmethod
    def _name_missing_heading(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and (
            loose := [key for key in values if key in PivSettings.model_fields]
        ):
            raise ValueError(f"{loose[0]!r} belongs under [piv]; add that line above it.")
        return values

    @field_validator("piv", mode="before")
    @classmethod
    def _read_none(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        fields = PivSettings.model_fields
        optional = {name for name, field in fields.items() if type(None) in get_args(field.annotation)}
        return {key: None if key in optional and value == _NONE else value for key, value in values.items()}

    def to_toml(self) -> str:
        """Every setting, defaults included, as a file that `load_settings` reads back."""
        lines = [f"version = {FORMAT_VERSION}"]
        for table, values in self.model_dump(mode="json", by_alias=True).items():
            lines += ["", f"[{table}]", *(f"{key} = {_toml(value)}" for key, value in values.items())]
        return "\n".join(lines) + "\n"


def load_settings(path: Path | None, **piv_options: Any) -> ProcessSettings:
    """The file's settings, or the defaults, under the command-line options that are not None."""
    settings = load_toml(path, ProcessSettings, "settings", FORMAT_VERSION) if path else ProcessSettings()
    given = {name: value for name, value in piv_options.items() if value is not None}
    if not given:
        return settings
    source = " ".join(f"--{name} {value}" for name, value in given.items())
    piv = PivSettings.checked(settings.piv.model_dump(exclude_unset=True) | given, source)
    return settings.model_copy(update={"piv": piv})


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(_NONE if value is None else value, ensure_ascii=False)
