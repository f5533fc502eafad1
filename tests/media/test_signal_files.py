"""Images and sounds as people save them, read and written back."""

import struct
import wave
import zlib

import imagecodecs
import numpy as np
import pytest
import soundfile
import tifffile
from PIL import Image, ImageOps

from sparsense.errors import DamagedError, InputError, LimitError
from sparsense.media.signals import has_alpha, read_mask, read_signal, write_signal
from sparsense.tables.query.options import TableOptions

RGB = np.random.default_rng(0).integers(0, 256, (6, 9, 3), dtype=np.uint8)
DEEP = np.random.default_rng(0).integers(0, 65536, (6, 9, 4), dtype=np.uint16)


def read(path):
    return read_signal(str(path), TableOptions())


def same(found, expected):
    return found.dtype == expected.dtype and np.array_equal(found, expected)


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png(width, height, depth, colour, rows):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


@pytest.mark.parametrize("suffix", [".png", ".TIF"])
@pytest.mark.parametrize("channels", [0, slice(2), slice(3), slice(4)])
@pytest.mark.parametrize("pixels", [DEEP, DEEP.astype(np.uint8)], ids=["16", "8"])
def test_images_keep_their_depth_and_channels(pixels, channels, suffix, tmp_path):
    pixels, path = pixels[..., channels].copy(), tmp_path / f"in{suffix}"
    if suffix == ".png":
        path.write_bytes(imagecodecs.png_encode(pixels))
    else:
        count = np.atleast_3d(pixels).shape[2]
        extra = {"extrasamples": ["unassalpha"]} if count % 2 == 0 else {}
        kind = "rgb" if count > 2 else "minisblack"
        tifffile.imwrite(path, pixels, photometric=kind, compression="lzw", **extra)
    signal = read(path)
    assert same(signal.data, pixels)
    write_signal(str(path), pixels + 0.3, signal.form)
    assert same(read(path).data, pixels)


def test_sixteen_bit_colour_is_read_as_the_specification_writes_it(tmp_path):
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in DEEP[..., :3])
    (tmp_path / "a.png").write_bytes(png(9, 6, 16, 2, rows))
    assert same(read(tmp_path / "a.png").data, DEEP[..., :3])


def test_planar_and_float_tiffs(tmp_path):
    planes = np.moveaxis(DEEP[..., :3], -1, 0).astype(">f4")
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate")
    assert same(read(tmp_path / "a.tif").data, DEEP[..., :3].astype(np.float32))


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_palette_becomes_colours(name, tmp_path):
    image = Image.fromarray(RGB).quantize(8)
    image.save(tmp_path / name)
    assert same(read(tmp_path / name).data, np.asarray(image.convert("RGB")))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_images_are_turned_upright(orientation, tmp_path):
    image = Image.fromarray(RGB)
    exif = image.getexif()
    exif[274] = orientation
    upright = np.asarray(ImageOps.exif_transpose(image))
    for name in "a.png", "a.tif", "a.jpg":
        best = {"quality": 100, "subsampling": 0} if name == "a.jpg" else {}
        image.save(tmp_path / name, exif=exif, **best)
        np.testing.assert_allclose(read(tmp_path / name).data, upright.astype(int), atol=5)
    tifffile.imwrite(tmp_path / "b.tif", RGB * np.uint16(257), extratags=[(274, 3, 1, orientation)])
    assert same(read(tmp_path / "b.tif").data, upright * np.uint16(257))


def test_a_painted_mask_is_known_where_light_and_opaque(tmp_path):
    pixels = np.array([[[250, 250, 250, 255], [9, 4, 0, 255], [255, 255, 255, 0]]], np.uint8)
    Image.fromarray(pixels).save(tmp_path / "m.png")
    assert read_mask(str(tmp_path / "m.png"), TableOptions()).tolist() == [[True, False, False]]


@pytest.mark.parametrize("side", [9000, 100_000])
def test_claimed_sizes_are_refused_before_decoding(side, tmp_path):
    (tmp_path / "a.png").write_bytes(png(side, side, 16, 6, b"\0"))
    tifffile.imwrite(tmp_path / "a.tif", DEEP[..., 0], metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in "ImageWidth", "ImageLength":
            file.pages[0].tags[tag].overwrite(side)
    for name in "a.png", "a.tif":
        with pytest.raises(LimitError, match="64,000,000 pixels"):
            read(tmp_path / name)


def test_a_stack_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DEEP[..., :2], photometric="minisblack")
    with pytest.raises(InputError, match="holds 6 images"):
        read(tmp_path / "a.tif")


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.wav"])
@pytest.mark.parametrize("share", [0, 0.02, 0.8])
def test_a_truncated_file_is_refused(name, share, tmp_path):
    path, pixels = tmp_path / name, np.random.default_rng(0).integers(0, 255, (50, 50), np.uint8)
    if name == "a.wav":
        soundfile.write(path, pixels.ravel() / 256, 8000)
    else:
        Image.fromarray(pixels).save(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DamagedError, match=name):
        read(path)


@pytest.mark.parametrize(("width", "channels"), [(1, 1), (2, 2), (3, 2), (4, 1)])
def test_sound_comes_back_to_the_bit(width, channels, tmp_path):
    frames, path = np.random.default_rng(0).bytes(240), str(tmp_path / "a.wav")
    with wave.open(path, "wb") as file:
        file.setparams((channels, width, 22050, 0, "NONE", ""))
        file.writeframes(frames)
    signal = read(path)
    write_signal(path, signal.data - 0.3 / 256**width, signal.form)
    with wave.open(path) as file:
        assert file.getparams()[:3] == (channels, width, 22050)
        assert file.readframes(240) == frames


@pytest.mark.parametrize(("encoding", "kept"), [("PCM_16", 1 - 2**-15), ("FLOAT", 1.5)])
def test_only_whole_number_sound_is_clipped(encoding, kept, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(3), 8000, encoding)
    write_signal(str(tmp_path / "a.wav"), np.full(3, 1.5), read(tmp_path / "a.wav").form)
    assert soundfile.read(tmp_path / "a.wav")[0].tolist() == [kept] * 3


@pytest.mark.parametrize("bands", [2, 3, 4, 5])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bigtiff": True, "byteorder": ">"},
        {"compression": "jpeg2000", "compressionargs": {"reversible": True}},
        {"planarconfig": "separate"},
    ],
    ids=["plain", "big-endian-bigtiff", "jpeg-2000", "planar"],
)
def test_every_band_of_a_tiff_is_kept_and_is_not_alpha(bands, options, tmp_path):
    pixels, path = np.dstack([RGB, 255 - RGB])[..., :bands], str(tmp_path / "a.tif")
    stored = np.moveaxis(pixels, -1, 0) if "planarconfig" in options else pixels
    tifffile.imwrite(path, stored, photometric="minisblack", **{"planarconfig": "contig"} | options)
    for _ in range(2):
        signal = read(path)
        assert same(signal.data, pixels)
        assert not has_alpha(signal, path)
        write_signal(path, pixels + 0.3, signal.form)


@pytest.mark.parametrize("mode", ["1", "L", "P", "CMYK", "YCbCr", "RGBA"])
@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_tiff_colours_are_as_pillow_shows_them(mode, compression, tmp_path):
    Image.fromarray(RGB).convert(mode).save(tmp_path / "a.tif", compression=compression)
    with Image.open(tmp_path / "a.tif") as image:
        try:
            shown = np.asarray(image if mode in ("1", "L", "RGBA") else image.convert("RGB"))
        except OSError:
            pytest.skip("Pillow cannot read its own file")
    assert same(read(tmp_path / "a.tif").data, shown)


def test_a_jpeg_inside_a_tiff(tmp_path):
    smooth = np.broadcast_to(np.uint8([200, 90, 30]), (16, 16, 3))
    tifffile.imwrite(tmp_path / "a.tif", smooth, compression="jpeg", bigtiff=True, byteorder=">")
    np.testing.assert_allclose(read(tmp_path / "a.tif").data, smooth.astype(int), atol=3)


@pytest.mark.parametrize("kind", ["RF64", "W64", "AIFF", "FLAC", "OGG"])
def test_other_sounds_are_read_whole_or_refused(kind, tmp_path):
    path, sound = tmp_path / f"a.{kind.lower()}", np.random.default_rng(0).normal(0, 0.1, 40_001)
    soundfile.write(path, sound, 8000, format=kind)
    assert same(read(path).data, soundfile.read(path)[0])
    whole = path.read_bytes()
    for end in (
        len(whole) // 2,
        len(whole) - 20,
        whole.rfind(b"OggS") % len(whole) - 4 * (kind != "OGG"),
    ):
        path.write_bytes(whole[:end])
        with pytest.raises(DamagedError, match=path.name):
            read(path)


def test_chained_ogg_streams_are_refused(tmp_path):
    for name in "a.ogg", "b.ogg":
        soundfile.write(tmp_path / name, np.zeros(500), 8000)
    chain = (tmp_path / "a.ogg").read_bytes() + (tmp_path / "b.ogg").read_bytes()
    (tmp_path / "a.ogg").write_bytes(chain)
    with pytest.raises(InputError, match="several streams"):
        read(tmp_path / "a.ogg")
