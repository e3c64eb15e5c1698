"""The processing settings file: versioned TOML with a table for each stage."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from ..piv.settings import PivSettings
from .text import Table, parse_toml, read_text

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

    def to_toml(self) -> str:
        """Every setting, defaults included, as a file that `load_settings` reads back."""
        lines = [f"version = {FORMAT_VERSION}"]
        for table, values in self.model_dump(mode="json", by_alias=True).items():
            lines += ["", f"[{table}]", *(f"{key} = {_toml(value)}" for key, value in values.items())]
        return "\n".join(lines) + "\n"


def load_settings(path: Path | None, **piv_options: Any) -> ProcessSettings:
    """The file's settings, or the defaults, under the command-line options that are not None."""
    text = read_text(path) if path else ""
    settings = parse_toml(text, path, ProcessSettings, "settings", FORMAT_VERSION)
    given = {name: value for name, value in piv_options.items() if value is not None}
    if not given:
        return settings
    source = " ".join(f"--{name} {value}" for name, value in given.items())
    # From the values as written, so that defaults which follow the window follow the new one.
    piv = PivSettings.checked(tomllib.loads(text).get("piv", {}) | given, source)
    return settings.model_copy(update={"piv": piv})


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(_NONE if value is None else value, ensure_ascii=False)
