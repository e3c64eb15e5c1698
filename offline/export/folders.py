"""Output folders, which like output files appear whole or not at all."""

import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...core.errors import InputError


def check_folder(path: Path, overwrite: bool, ours: str, option: str = "-o") -> None:
    """`ours` matches the names that this output consists of. No other file is ever replaced."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it first.")
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path} is a file. Give {option} the name of a folder.")
    for entry in path.iterdir():
        if entry.is_dir() or not re.fullmatch(ours, entry.name):
            raise InputError(f"{path} holds other files, such as {entry.name}. Give {option} a new folder.")
        if not overwrite:
            raise InputError(
                f"{path} exists. Choose another name with {option}, or pass --overwrite to replace it."
            )


@contextmanager
def drafted_folder(path: Path, overwrite: bool, ours: str, option: str = "-o") -> Iterator[Path]:
    check_folder(path, overwrite, ours, option)
    draft = Path(f"{path.resolve()}.{uuid.uuid4().hex[:8]}.part")
    draft.mkdir()
    try:
        yield draft
        check_folder(path, overwrite, ours, option)
        if not path.exists():
            draft.rename(path)
            return
        for old in path.iterdir():  # or files of an earlier, longer series would pass for part of this one
            old.unlink()
        for new in draft.iterdir():
            new.rename(path / new.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
