"""PNG, JPEG and TIFF files, at their full bit depth and turned upright.

Pillow silently drops 16-bit colour to 8 bits, and bands that it does not know, so 16-bit PNGs go
through imagecodecs and TIFFs through tifffile.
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

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_DEPTH_BYTE = 24
_PREMULTIPLIED, _ALPHA = 1, 2  # What a TIFF's extra samples may be.


def read_image(path: str) -> tuple[Array, bool]:
    """Return the pixels, and whether their last channel is alpha.

    The axes are rows, columns and channels. A grey image has no axis of channels.
    """
    with Path(path).open("rb") as file:
        head = file.read(_PNG_DEPTH_BYTE + 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            if head.startswith(_TIFF_SIGNATURES):
                return _read_tiff(path)
            return _read_with_pillow(path, is_16_bit=head[1:4] == b"PNG" and head[-1] == 16)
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


def _several_images(path: str, count: int) -> InputError:
    return InputError(f"{path} holds {count} images. Save the one you want as its own file.")


def _read_with_pillow(path: str, *, is_16_bit: bool = False) -> tuple[Array, bool]:
    with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as image:
        if image.width * image.height > PIXELS:
            raise _too_large(path)
        if image.format == "PNG" and (frames := getattr(image, "n_frames", 1)) > 1:
            raise _several_images(path, frames)
        image.load()  # This turns a TIFF upright, and clears its tag.
        if is_16_bit:
            import imagecodecs

            pixels = imagecodecs.png_decode(Path(path).read_bytes())
        elif image.mode == "1":
            pixels = np.asarray(image)
        else:
            mode = "L" if image.mode in ("L", "LA") else "RGB"
            if image.has_transparency_data:
                mode += "A"
            pixels = np.asarray(image.convert(mode))
        orientation = image.getexif().get(ExifTags.Base.Orientation)
        return _upright(pixels, orientation), pixels.shape[2:] in ((2,), (4,))


def _read_tiff(path: str) -> tuple[Array, bool]:
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = series.keyframe
        if series.size > page.size or page.imagedepth > 1:
            raise _several_images(path, series.size // page.size * page.imagedepth)
        samples = max(page.size, 4 * page.imagelength * page.imagewidth, math.prod(page.chunks))
        if samples > 4 * PIXELS:
            raise _too_large(path)
        colours, extras = page.photometric.name, [int(kind) for kind in page.extrasamples]
        is_8_bit = page.bitspersample <= 8 and page.dtype.kind != "i"
        if colours == "YCBCR" and page.compression.name == "JPEG" and "S" in page.axes[-1]:
            colours = "RGB"  # The decoder converts them.
        known = ["MINISBLACK", "MINISWHITE", "RGB"]
        if is_8_bit:
            known += ["PALETTE", "SEPARATED"]  # The second is TIFF's name for CMYK.
        if colours not in known:
            if is_8_bit and page.samplesperpixel <= 3:
                return _read_with_pillow(path)
            raise InputError(f"{path} has {colours} colours. Save it as RGB or grey.")
        ends = np.add(page.dataoffsets, page.databytecounts)
        if ends.max() > file.filehandle.size:  # Some decoders accept truncated data.
            raise ValueError("it ends before its pixels do")
        pixels = page.asarray()
        if "S" in page.axes:
            pixels = np.moveaxis(pixels, page.axes.index("S"), -1)
        pixels = _as_colours(np.atleast_3d(pixels), colours, page)
        if extras == [_PREMULTIPLIED] and pixels.dtype == np.uint8:
            pixels[..., :-1] = (pixels[..., :-1] * 255.0 / pixels[..., -1:].clip(1)).clip(0, 255)
        has_alpha = pixels.shape[2] in (2, 4) and extras[-1:] in ([_PREMULTIPLIED], [_ALPHA])
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels
        return _upright(pixels, page.tags.valueof("Orientation")), has_alpha


def _as_colours(pixels: Array, colours: str, page: "tifffile.TiffPage") -> Array:
    """Return a TIFF's samples as grey or RGB, followed by any further bands."""
    if colours == "PALETTE":
        table = page.colormap.T
        table = table >> 8 if table.max() > 255 else table
        return np.dstack([table[pixels[..., 0].astype(int)], pixels[..., 1:]]).astype(np.uint8)
    top = (1 << page.bitspersample) - 1
    if colours == "MINISWHITE" and pixels.dtype.kind in "bu":
        first = pixels[..., 0]
        first[...] = ~first if pixels.dtype == bool else top - first
    if page.bitspersample in (2, 4):
        pixels = pixels * np.uint8(255 // top)
    if colours == "SEPARATED":
        inks = Image.frombytes("CMYK", pixels.shape[1::-1], pixels[..., :4].tobytes())
        return np.dstack([np.asarray(inks.convert("RGB")), pixels[..., 4:]])
    return pixels


def _upright(pixels: Array, orientation: object) -> Array:
    """Apply an EXIF orientation, as a viewer does."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def encode_image(pixels: Array, kind: str, *, alpha: bool) -> bytes:
    """Return a file's bytes. PNG takes bool, uint8 or uint16, JPEG uint8, TIFF any real type."""
    if pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    pixels, buffer = np.ascontiguousarray(pixels), io.BytesIO()
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if kind == "TIFF":
        tifffile.imwrite(
            buffer,
            pixels,
            photometric="rgb" if channels in (3, 4) else "minisblack",
            planarconfig="contig" if channels > 1 else None,
            extrasamples=("unassalpha" if alpha else "unspecified",)
            if channels in (2, 4)
            else None,
            compression="zlib",
        )
    elif pixels.dtype == np.uint16:
        import imagecodecs

        return bytes(imagecodecs.png_encode(pixels))
    else:
        Image.fromarray(pixels).save(buffer, kind, quality=95, subsampling=0)
    return buffer.getvalue()
