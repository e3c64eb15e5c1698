"""From a folder, a pattern or two files to ordered image pairs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from ..errors import InputError
from .images import IMAGE_SUFFIXES, Image, read_image
from .pairing_names import SCHEMES, Couples, Scheme, name_some, pair_by_names, pair_sequence
from .pattern import Match, Value, is_pattern, match_pattern, natural_key

_FRAME_LABELS: tuple[tuple[Value, Value], ...] = (
    ("a", "b"),
    (Decimal(0), Decimal(1)),
    (Decimal(1), Decimal(2)),
)


@dataclass(frozen=True, slots=True)
class FilePair:
    files: tuple[tuple[Path, Path], ...]  # frames A and B of each camera
    dt: float | None = None  # s, if the names give it

    def read(self, camera: int = 0) -> tuple[Image, Image]:
        """Frames A and B of the camera at this place in `Pairing.cameras`."""
        path_a, path_b = self.files[camera]
        a, b = read_image(path_a), read_image(path_b)
        if a.shape != b.shape:
            raise InputError(
                f"{path_a} is {a.shape[1]} x {a.shape[0]} pixels and {path_b} is "
                f"{b.shape[1]} x {b.shape[0]}. The frames of a pair must have one size."
            )
        return a, b


@dataclass(frozen=True)
class Pairing:
    pairs: list[FilePair]  # by Δt, then in natural order
    cameras: tuple[str, ...]
    scheme: Scheme
    notes: list[str]  # what was left out, for the user to see

    @property
    def description(self) -> str:
        count, (a, b) = len(self.pairs), self.pairs[0].files[0]
        separations = len({pair.dt for pair in self.pairs})
        return (
            f"{count} pair{'s' * (count != 1)}"
            + (f" from {len(self.cameras)} cameras" if len(self.cameras) > 1 else "")
            + (f" at {separations} Δt" if separations > 1 else "")
            + (f", {SCHEMES[self.scheme]}, starting with" if count > 1 else ":")
            + f" {a.name} and {b.name}"
        )


def find_pairs(sources: str | Path | Sequence[str | Path], scheme: Scheme | None = None) -> Pairing:
    """Pair the images in a folder, those that match a pattern, two files (A, then B) or a list of files.

    Without a `scheme` it follows the names, then the particles, and raises InputError if neither tells.
    """
    words = [str(sources)] if isinstance(sources, str | Path) else [str(source) for source in sources]
    if scheme is not None and scheme not in SCHEMES:
        raise InputError(f"{scheme!r} is not a pairing; use {', '.join(SCHEMES)}.")
    if len(words) == 1 and is_pattern(words[0]):
        pairing = _from_pattern(words[0], scheme)
    else:
        couples = _from_paths([Path(word) for word in words], scheme)
        pairing = Pairing(
            [FilePair((files,)) for files in couples.files], ("1",), couples.scheme, couples.notes
        )
    if not pairing.pairs:
        raise InputError(
            f"{name_some(words)}: no pair is complete. Check that both frames of a pair are there."
        )
    return pairing


def _from_paths(paths: list[Path], scheme: Scheme | None) -> Couples:
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if path.is_dir() and len(paths) > 1:
            raise InputError(f"{path} is a folder. Give one folder, one pattern, or image files.")
    if len(paths) == 2:
        return Couples("ab", [(paths[0], paths[1])])
    source = name_some(paths)
    if len(paths) == 1 and not paths[0].is_dir():
        raise InputError(f"{source} is one file. Give both frames of the pair, or their folder.")
    images = _images(list(paths[0].iterdir()) if len(paths) == 1 else paths)
    if len(images) < 2:
        raise InputError(
            f"{source} holds {'one image' if images else 'no TIFF, PNG, BMP, JPEG or PGM images'}. "
            "For files in subfolders or without an extension, "
            'give a pattern such as "dt{dt_us}/B{pair}_{frame}.tif".'
        )
    return pair_by_names(images, scheme, source)


def _images(paths: list[Path]) -> list[Path]:
    named = (p for p in paths if p.suffix.lower() in IMAGE_SUFFIXES and not p.name.startswith("."))
    return sorted((path for path in named if path.is_file()), key=natural_key)


def _from_pattern(pattern: str, scheme: Scheme | None) -> Pairing:
    matches = match_pattern(pattern)
    if "z_mm" in matches[0].fields:
        raise InputError(
            f"{pattern}: {{z_mm}} names calibration views, not pairs. Use {{pair}} and {{frame}}."
        )
    labels = frame_labels(matches, pattern, scheme)
    groups: dict[Value | None, dict[Value, list[Match]]] = defaultdict(lambda: defaultdict(list))
    for match in matches:
        groups[match.fields.get("dt_us")][match.fields.get("camera", "1")].append(match)
    cameras = sorted({camera for group in groups.values() for camera in group}, key=natural_key)
    numbers = {match.path: match.fields.get("pair") for match in matches}

    pairs: list[FilePair] = []
    notes: list[str] = []
    for dt_us in sorted(groups, key=lambda value: Decimal(value or 0)):
        if dt_us is not None and Decimal(dt_us) <= 0:
            raise InputError(f"{pattern}: {{dt_us}} is {dt_us} in some names; a Δt must be above zero.")
        views: dict[object, list[tuple[Path, Path]]] = defaultdict(list)
        for members in groups[dt_us].values():
            couples = _by_frame(members, labels) if labels else _without_frame(members, scheme, pattern)
            scheme, notes = scheme or couples.scheme, notes + couples.notes
            for files in couples.files:
                number = numbers[files[0]]
                if number is None and len(cameras) > 1 and len(couples.files) > 1:
                    raise InputError(f"{pattern}: add {{pair}}, so that the cameras' images can be matched.")
                views[number if len(cameras) > 1 else files].append(files)
        camera_of = {m.path: cameras.index(camera) for camera, ms in groups[dt_us].items() for m in ms}
        dt = None if dt_us is None else float(Decimal(dt_us).scaleb(-6))
        for view in views.values():
            if len(view) == len(cameras):
                pairs.append(FilePair(tuple(sorted(view, key=lambda files: camera_of[files[0]])), dt))
            else:
                notes.append(f"left out, as another camera lacks this pair: {view[0][0]}")
    return Pairing(pairs, tuple(map(str, cameras)), scheme or "ab", notes)


def frame_labels(matches: list[Match], pattern: str, scheme: Scheme | None) -> tuple[Value, Value] | None:
    if "frame" not in matches[0].fields:
        return None
    if scheme not in (None, "ab"):
        raise InputError(f"{pattern}: {{frame}} already pairs the files. Leave out --pairing.")
    seen = {match.fields["frame"] for match in matches}
    for labels in _FRAME_LABELS:
        if seen <= set(labels):
            return labels
    raise InputError(
        f"{pattern}: {{frame}} must be a/b, 0/1 or 1/2, but is {name_some(sorted(seen, key=natural_key))}. "
        "For a running number, use {pair}."
    )


def _indexed(matches: list[Match], *names: str) -> dict[tuple[Value, ...], Path]:
    index: dict[tuple[Value, ...], Path] = {}
    for match in matches:
        other = index.setdefault(tuple(match.fields.get(name, Decimal(0)) for name in names), match.path)
        if other != match.path:
            raise InputError(
                f"{other} and {match.path} are the same frame to this pattern. "
                "Add the field that tells them apart."
            )
    return dict(sorted(index.items()))


def _by_frame(matches: list[Match], labels: tuple[Value, Value]) -> Couples:
    index = _indexed(matches, "pair", "frame")
    whole = {pair: None for pair, _ in index if all((pair, label) in index for label in labels)}
    couples = Couples("ab", [(index[pair, labels[0]], index[pair, labels[1]]) for pair in whole])
    if lone := [path for (pair, _), path in index.items() if pair not in whole]:
        couples.notes.append(f"left out, as part of no pair: {name_some(lone)}")
    return couples


def _without_frame(matches: list[Match], scheme: Scheme | None, pattern: str) -> Couples:
    if "pair" not in matches[0].fields or scheme == "ab":
        paths = [match.path for match in matches]
        if len({path.parent for path in paths}) > 1:
            raise InputError(
                f"{pattern} spans several folders. Say what they are with {{dt_us}} or {{camera}}."
            )
        return pair_by_names(_images(paths) or paths, scheme, pattern)
    index = _indexed(matches, "pair")
    numbers = [Decimal(number) for (number,) in index]
    whole = all(number == int(number) for number in numbers)
    keys = map(int, numbers) if whole else range(len(numbers))
    return pair_sequence(dict(zip(keys, index.values(), strict=True)), scheme, pattern)
