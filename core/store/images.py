"""Reading one grey image from a file, at the depth it was saved with."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

IMAGE_SUFFIXES = frozenset({".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg", ".pgm"})
LARGEST_IMAGE = 1 << 27  # pixels; twice the largest PIV sensors
_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_PGM_HEADER = re.compile(rb"P([25])" + (_GAP + rb"(\d{1,10})") * 3 + rb"\s")

Image = NDArray[Any]


def read_image(path: Path) -> Image:
    """A (rows, columns) array in native byte order. The format is told by content, not by name."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    reader = next((reader for magic, reader in _READERS if start.startswith(magic)), None)
    if reader is None:
        raise InputError(f"{path} is not a TIFF, PNG, BMP, JPEG or PGM image. Export it as TIFF.")
    try:
        pixels = _grey(reader(path))
    except InputError:
        raise
    except Exception as error:  # each decoder has its own errors for a damaged file
        raise InputError(f"{path} is damaged or cut short ({error}). Replace or remove it.") from None
    if pixels.ndim != 2 or pixels.size == 0 or pixels.dtype.kind not in "uif":
        raise InputError(f"{path} does not hold one grey or colour image. Export it as a plain TIFF.")
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))


def _grey(pixels: Image) -> Image:
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8)
    if pixels.ndim != 3:
        return pixels
    if pixels.shape[2] < 3:  # grey and alpha
        return pixels[..., 0]
    luma = pixels[..., :3] @ _LUMA
    return (luma if pixels.dtype.kind == "f" else np.rint(luma)).astype(pixels.dtype)


def _check_size(path: Path, width: int, height: int) -> None:
    if width * height > LARGEST_IMAGE:
        raise InputError(
            f"{path} claims {width} x {height} pixels, over the limit of {LARGEST_IMAGE:,}. "
            "Crop it, or replace it if it is damaged."
        )


def _read_tiff(path: Path) -> Image:
    import tifffile

    with tifffile.TiffFile(path) as file:
        images = sum(not getattr(page, "is_reduced", False) for page in file.pages)
        if images > 1:
            raise InputError(f"{path} holds {images} images. Save each frame as its own file.")
        page = file.pages.first
        _check_size(path, page.imagewidth, page.imagelength)
        pixels = page.asarray()
        if page.axes == "SYX":
            pixels = np.moveaxis(pixels, 0, -1)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            colours = page.colormap.T
            if pixels.dtype == np.uint8:  # TIFF palettes are 16-bit, though some writers fill only 8
                colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
            return colours[pixels]
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
            return (1 << page.bitspersample) - 1 - pixels
        return pixels


def _read_png(path: Path) -> Image:
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits

    data = path.read_bytes()
    _check_size(path, int.from_bytes(data[16:20]), int.from_bytes(data[20:24]))
    return imagecodecs.png_decode(data)


def _read_with_pillow(path: Path) -> Image:
    import PIL.Image

    with PIL.Image.open(path) as image:
        _check_size(path, *image.size)
        return np.array(image if image.mode == "L" else image.convert("RGB"))


def _read_pgm(path: Path) -> Image:
    # Pillow would stretch a 12-bit camera's counts to 16 bits.
    data = path.read_bytes()
    header = _PGM_HEADER.match(data)
    if not header or not 0 < int(header[4]) < 65536:
        raise ValueError("bad PGM header")
    width, height, brightest = (int(number) for number in header.groups()[1:])
    _check_size(path, width, height)
    dtype = np.dtype("u1" if brightest < 256 else ">u2")
    if header[1] == b"2":
        return np.array([int(word) for word in data[header.end() :].split()], dtype).reshape(height, width)
    return np.frombuffer(data, dtype, width * height, header.end()).reshape(height, width).copy()


_READERS: tuple[tuple[tuple[bytes, ...], Callable[[Path], Image]], ...] = (
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _read_tiff),
    ((b"\x89PNG",), _read_png),
    ((b"BM", b"\xff\xd8"), _read_with_pillow),
    ((b"P5", b"P2"), _read_pgm),
)
