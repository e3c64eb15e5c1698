"""Errors that a user can act on. The command line prints their message and no traceback."""


class SigmapivError(Exception):
    """Its message names the file, setting or device, and the remedy."""


class InputError(SigmapivError, ValueError):
    """A file, image, setting or option cannot be used as given."""


class DeviceError(SigmapivError):
    """A camera, timing unit or laser failed or refused."""


class SigmapivWarning(UserWarning):
    """A result was produced, but something about it deserves a look."""


def check_format_version(source: object, kind: str, found: object, newest: int) -> None:
    """Refuse a `kind` of file, such as "recording", written in a format newer than this release knows."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{source}: {found!r} is not a {kind} format version; use {newest}.")
    if found > newest:
        raise InputError(
            f"{source} is in {kind} format {found}, and this sigmapiv reads up to format {newest}. "
            "Upgrade sigmapiv to open it."
        )
