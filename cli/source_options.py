"""The options that `import` and `process` share."""

from enum import StrEnum
from typing import Annotated

import typer

from ..core.errors import InputError


class PairingChoice(StrEnum):
    ab = "ab"
    pairwise = "pairwise"
    consecutive = "consecutive"


Dt = Annotated[str | None, typer.Option("--dt", metavar="TIME", help="Pulse separation, such as 100us.")]
Scale = Annotated[
    str | None,
    typer.Option("--scale", metavar="LENGTH", help="Size of one pixel in the flow, such as 0.1mm."),
]
Pairing = Annotated[
    PairingChoice | None,
    typer.Option(help="By A and B in the names, as 1-2 3-4, or as 1-2 2-3. Default: told from the files."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]


def positive(option: str, kind: str, text: str | None) -> float | None:
    """The SI value of an option that holds a time or a length."""
    from ..core.units import parse_quantity

    if text is None:
        return None
    try:
        value = parse_quantity(kind, text.removesuffix("/px") if kind == "length" else text)
    except InputError as error:
        raise InputError(f"{option}: {error}.") from None
    if value <= 0:
        raise InputError(f"{option} {text}: give a {kind} above zero.")
    return value
