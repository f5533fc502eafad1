import csv
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image

from sparsense import measure
from tests.signals.samples import centred_fft, error, photo, random_mask, tones

PHOTO = photo()[:48, :64].astype(np.uint8)


def succeed(run, line):
    done = run(*line.split())
    assert done.returncode == 0, done.stderr
    return done


def pixels(name):
    with Image.open(name) as image:
        return np.asarray(image)


def rows(name, **options):
    return [*csv.reader(Path(name).read_text().splitlines(), **options)]


@pytest.mark.parametrize("image", [PHOTO, PHOTO * np.uint16(257), np.dstack([PHOTO] * 4)])
def test_a_photo_keeps_its_form_and_the_psnr_is_that_of_the_file(run, image):
    Image.fromarray(image).save("in.png")
    succeed(run, "measure in.png --rate 0.25 -o m.npz")
    done = succeed(run, "reconstruct m.npz -o out.png --reference in.png")
    found = pixels("out.png")
    assert (found.shape, found.dtype) == (image.shape, image.dtype)
    psnr = -10 * np.log10(np.mean(((found - image.astype(float)) / np.iinfo(image.dtype).max) ** 2))
    ours, linear = map(
        float, re.fullmatch(r"PSNR (.*) dB \(linear sampling: (.*) dB\)\n", done.stdout).groups()
    )
    assert ours == pytest.approx(psnr, abs=0.01)
    assert ours > linear


def test_measurements_from_python_keep_the_bit_depth(run):
    measure(PHOTO, 1).save("m.npz")
    succeed(run, "reconstruct m.npz -o out.tif")
    assert np.array_equal(pixels("out.tif"), PHOTO)


def test_stereo_sound(run):
    sound = np.column_stack([tones(1500), tones(1500)[::-1]]) / 2
    soundfile.write("in.wav", sound, 22050, "PCM_24")
    succeed(run, "measure in.wav -o m.npz")
    succeed(run, "reconstruct m.npz -o out.wav --plot plot.png")
    info = soundfile.info("out.wav")
    assert (info.samplerate, info.subtype) == (22050, "PCM_24")
    assert error(soundfile.read("out.wav")[0], sound) < 0.02
    assert pixels("plot.png").std() > 0


def test_k_space_with_a_mask(run):
    mask = random_mask(PHOTO.shape, 0.5)
    mask[20:28, 28:36] = True
    np.save("k.npy", centred_fft(PHOTO) * mask)
    Image.fromarray(mask).save("mask.png")
    Image.fromarray(PHOTO).save("true.png")
    done = succeed(
        run, "reconstruct k.npy --mask mask.png -o x.npy --reference true.png --plot p.png"
    )
    zero_filling = error(centred_fft(PHOTO) * mask, centred_fft(PHOTO))
    assert error(np.load("x.npy"), PHOTO) < zero_filling / 2
    assert "zero filling" in done.stdout
    assert "magnitudes" in succeed(run, "reconstruct k.npy --mask mask.png -o x.png").stderr


def test_fill_keeps_a_table_as_it_was_written(run):
    wave = np.round(tones(300), 3)
    cells = [str(value).replace(".", ",") for value in wave]
    cells[40], cells[41], cells[200] = "", "NaN", ""
    lines = [f"day {day};{day};{cell}" for day, cell in enumerate(cells)]
    Path("in.csv").write_text("\r\n".join(["when;t;Höhe", *lines]), "utf-16")
    assert "3 of 600 values are missing" in succeed(run, "fill in.csv -o out.csv").stderr
    header, *body = rows("out.csv", delimiter=";")
    assert header == ["when", "t", "Höhe"]
    assert [row[:2] for row in body] == [[f"day {day}", str(day)] for day in range(300)]
    found = np.array([float(row[2].replace(",", ".")) for row in body])
    assert set(np.flatnonzero(found != wave)) <= {40, 41, 200}
    assert np.abs(found - wave).max() < 0.05


@pytest.mark.parametrize("separator", [",", "\n"])
def test_a_single_row_or_column_is_a_series(run, separator):
    Path("in.csv").write_text(separator.join(["1", "2", "", "4", "5"]))
    succeed(run, "fill in.csv -o out.csv")
    found = np.array(rows("out.csv"), float)
    assert found.shape == ((1, 5) if separator == "," else (5, 1))
    np.testing.assert_allclose(found.ravel(), [1, 2, 3, 4, 5], atol=0.2)


def test_measuring_a_table_leaves_out_its_text(run):
    Path("in.csv").write_text("day,a,b\n" + "".join(f"d{day},{day},2\n" for day in range(9)))
    assert "text in column 1" in succeed(run, "measure in.csv --rate 1 -o m.npz").stderr
    succeed(run, "reconstruct m.npz -o out.csv")
    header, *body = rows("out.csv")
    assert header == ["a", "b"]
    np.testing.assert_allclose(np.array(body, float), [[day, 2] for day in range(9)], atol=1e-9)


def test_transparent_pixels_are_filled(run):
    known = random_mask(PHOTO.shape, 0.6)
    Image.fromarray(np.dstack([PHOTO * known, 255 * known]).astype(np.uint8)).save("in.png")
    succeed(run, "fill in.png -o out.png")
    grey, alpha = np.moveaxis(pixels("out.png"), -1, 0)
    assert np.array_equal(grey[known], PHOTO[known])
    assert error(grey.astype(float), PHOTO) < 0.1
    assert alpha.min() == 255


def test_stopping_short_writes_the_answer_and_exits_with_3(run):
    measure(PHOTO).save("m.npz")
    done = run("reconstruct", "m.npz", "-o", "out.png", "--tol", 1e-9, "--max-iterations", 2)
    assert done.returncode == 3
    assert "stopped" in done.stderr
    assert pixels("out.png").shape == PHOTO.shape


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("measure in.png --rate 0 -o out.npz", "rate must be"),
        ("measure in.png --rate 25 -o out.npz", "rate must be"),
        ("measure in.png -o in.png", "would overwrite in.png"),
        ("measure absent.png -o out.npz", "absent.png"),
        ("measure song.mp3 -o out.npz", "Convert it"),
        ("measure gaps.npy -o out.npz", "sparsense fill"),
        ("reconstruct in.png -o out.png", "not a measurement file"),
        ("reconstruct gaps.npy -o out.png", "--mask"),
        ("reconstruct m.npz -o out.wav", "cannot hold"),
        ("reconstruct m.npz -o out.xyz", "End its name"),
        ("reconstruct m.npz -o nowhere/out.png", "no folder"),
        ("reconstruct m.npz -o out.png --noise 1", "--noise goes with"),
        ("reconstruct m.npz -o out.png --reference gaps.npy", "has shape"),
        ("reconstruct m.npz -o out.png --reference in.png --plot in.png", "would overwrite in.png"),
        ("reconstruct m.npz -o out.png --plot out.doc", "how to draw"),
        ("reconstruct m.npz -o out.png --transform best", "Choose from"),
        ("fill in.png --mask black.png -o out.png", "mask is empty"),
        ("fill gaps.npy --mask in.png -o out.npy", "mask has shape"),
    ],
)
def test_bad_input_names_the_cause_and_writes_nothing(run, line, cause):
    Image.fromarray(PHOTO).save("in.png")
    Image.fromarray(0 * PHOTO).save("black.png")
    np.save("gaps.npy", [1, np.nan, 3])
    measure(PHOTO).save("m.npz")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(*line.split())
    assert done.returncode == 2
    assert cause in done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
