"""PNG, JPEG and TIFF files, at their full bit depth and turned upright.

Pillow knows the many 8-bit forms but silently drops 16-bit colour to 8 bits, so deeper images go
through imagecodecs and tifffile.
"""

import io
import logging
import math
import warnings
from pathlib import Path

import numpy as np
import tifffile
from PIL import ExifTags, Image, UnidentifiedImageError

from sparsense._limits import PIXELS
from sparsense._typing import Array
from sparsense.errors import DamagedError, InputError, LimitError

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_DEPTH_BYTE = 24


def read_image(path: str) -> Array:
    """Return the pixels: rows, columns, and channels unless grey. A palette becomes colours."""
    with Path(path).open("rb") as file:
        head = file.read(_PNG_DEPTH_BYTE + 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            if head.startswith(_TIFF_MARKS):
                return _read_tiff(path)
            return _read_with_pillow(path, deep=head[1:4] == b"PNG" and head[-1] == 16)
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise _too_large(path) from None
    except Exception as error:  # The decoders raise many kinds.
        cause = "unknown format" if isinstance(error, UnidentifiedImageError) else error
        raise DamagedError(
            f"{path} is damaged or not a PNG, JPEG or TIFF image ({cause}). Save it again."
        ) from None


def _too_large(path: str) -> LimitError:
    return LimitError(f"{path} has more than {PIXELS:,} pixels. Crop it, or split it into tiles.")


def _several(path: str, count: int) -> InputError:
    return InputError(f"{path} holds {count} images. Save the one you want as its own file.")


def _read_with_pillow(path: str, *, deep: bool = False) -> Array:
    with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as image:
        if image.width * image.height > PIXELS:
            raise _too_large(path)
        if image.format == "PNG" and (frames := getattr(image, "n_frames", 1)) > 1:
            raise _several(path, frames)
        image.load()  # This turns a TIFF upright, and clears its tag.
        if deep:
            import imagecodecs

            pixels = imagecodecs.png_decode(Path(path).read_bytes())
        elif image.mode == "1":
            pixels = np.asarray(image)
        else:
            mode = "L" if image.mode in ("L", "LA") else "RGB"
            pixels = np.asarray(image.convert(mode + "A" * image.has_transparency_data))
        return _upright(pixels, image.getexif().get(ExifTags.Base.Orientation))


def _read_tiff(path: str) -> Array:
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = series.keyframe
        if series.size > page.size or page.imagedepth > 1:
            raise _several(path, series.size // page.size * page.imagedepth)
        samples = max(page.size, 4 * page.imagelength * page.imagewidth, math.prod(page.chunks))
        if samples > 4 * PIXELS:
            raise _too_large(path)
        if page.bitspersample <= 8 and page.dtype.kind != "i":
            return _read_with_pillow(path)
        if page.photometric.name not in ("MINISBLACK", "MINISWHITE", "RGB"):
            raise InputError(f"{path} has {page.photometric.name} colours. Save it as RGB or grey.")
        pixels = page.asarray()
        if "S" in page.axes:
            pixels = np.moveaxis(pixels, page.axes.index("S"), -1)
        if page.photometric.name == "MINISWHITE" and pixels.dtype.kind == "u":
            pixels = (1 << page.bitspersample) - 1 - pixels
        return _upright(pixels, page.tags.valueof("Orientation"))


def _upright(pixels: Array, orientation: object) -> Array:
    """Apply an EXIF orientation, as a viewer does."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def encode_image(pixels: Array, suffix: str) -> bytes:
    """Return a file's bytes. PNG takes bool, uint8 or uint16, JPEG uint8, TIFF any real type."""
    if pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    pixels, kind, buffer = np.ascontiguousarray(pixels), FORMATS[suffix], io.BytesIO()
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if kind == "TIFF":
        tifffile.imwrite(
            buffer,
            pixels,
            photometric="rgb" if channels in (3, 4) else "minisblack",
            planarconfig="contig" if channels > 1 else None,
            extrasamples=("unassalpha",) if channels in (2, 4) else None,
            compression="zlib",
        )
    elif pixels.dtype == np.uint16:
        import imagecodecs

        return bytes(imagecodecs.png_encode(pixels))
    else:
        Image.fromarray(pixels).save(buffer, kind, quality=95, subsampling=0)
    return buffer.getvalue()
