"""reconstruct and fill on what instruments write."""

import re
import shutil
import subprocess
from pathlib import Path

import h5py
import nmrglue
import numpy as np
import pytest
import soundfile
from PIL import Image

from sparsense.media.bruker import read_experiment
from tests.cli.test_signals import PHOTO, pixels, rows, succeed
from tests.signals.samples import error, tones
from tests.signals.scans import (
    at_points,
    coil_images,
    decays,
    noisy,
    scan_mask,
    spokes,
    to_kspace,
    write_bruker,
)
from tests.signals.test_clipping import NOTE

IMAGES = coil_images()
MAGNITUDES = np.linalg.norm(IMAGES, axis=0)
KSPACE = (noisy(to_kspace(IMAGES), 0.004) * scan_mask(rate=0.35, lines=True)).astype(np.complex64)
SCHEDULE = [0, 31, 1, 2, 44, 4, 7, 8, 12, 15, 17, 22, 26, 27, 36, 41]


def write_cfl(name, array):
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))} \n# Command\n")
    Path(f"{name}.cfl").write_bytes(array.astype("<c8").tobytes("F"))


def read_cfl(name):
    shape = [*map(int, Path(f"{name}.hdr").read_text().splitlines()[1].split())]
    return np.fromfile(f"{name}.cfl", "<c8").reshape(shape, order="F")


def refused(run, line):
    before = {*Path().rglob("*")}
    done = run(*line.split())
    assert done.returncode == 2
    assert {*Path().rglob("*")} == before
    return done.stderr


@pytest.mark.parametrize("axis", [0, 2])
def test_an_array_of_coils_needs_no_flag(run, axis):
    np.save("k.npy", np.moveaxis(KSPACE, 0, axis))
    np.save("true.npy", MAGNITUDES)
    done = succeed(run, "reconstruct k.npy -o x.npy --reference true.npy --plot p.png")
    assert "from 6 coils" in done.stderr
    ours, naive = re.search(
        r"Estimated RMS error (.*) \(zero filling: (.*)\)", done.stderr
    ).groups()
    assert float(ours) < float(naive) / 2
    assert error(np.abs(np.load("x.npy")), MAGNITUDES) < 0.04


def test_a_radial_scan_needs_its_trajectory(run):
    images, points = coil_images((32, 32), 3), spokes(32, 20)
    write_cfl("k", at_points(images, points))
    write_cfl("t", points)
    write_cfl("small", points / 32)
    np.save("true.npy", np.linalg.norm(images, axis=0))
    line = "reconstruct k.hdr --trajectory t -o x.cfl --reference true.npy --plot p.png"
    done = succeed(run, line)
    assert "32 × 32 pixels from 3 coils, 1,280 samples each" in done.stderr
    assert "Estimated noise" in done.stderr
    assert "gridding" in done.stdout
    assert error(np.abs(read_cfl("x").squeeze()), np.load("true.npy")) < 0.1
    for flags, cause in {
        "": "Give its --trajectory",
        "--trajectory small.cfl": "other units",
        "--trajectory t.cfl --shape 16x16": "does not suit an image of 16 × 16",
        "--trajectory t.cfl --shape big": "rows and columns",
        "--trajectory t.cfl --coil-axis 3": "on a grid",
        "--shape 32x32": "goes with --trajectory",
    }.items():
        assert cause in " ".join(refused(run, f"reconstruct k.cfl -o y.cfl {flags}").split())


def test_a_scan_s_reference_in_other_units_is_scaled_to_match(run):
    images, points = coil_images((24, 24), 2), spokes(24, 20)
    write_cfl("k", at_points(images, points))
    write_cfl("t", points)
    np.save("true.npy", 24 * np.linalg.norm(images, axis=0))
    done = succeed(run, "reconstruct k --trajectory t -o x.cfl --reference true.npy")
    assert float(re.search(r"reference is (\S+) times", done.stderr)[1]) == pytest.approx(24, 0.05)
    assert float(re.search(r"PSNR (\S+) dB", done.stdout)[1]) > 25


def test_the_help_of_reconstruct_leaves_out_the_flags_for_tables(run):
    text = run("reconstruct", "--help").stdout
    assert "--trajectory" in text
    assert "--sheet" not in text


def test_a_decay_that_is_truly_zero_counts_as_measured(tmp_path):
    rows = decays(4)
    rows[1] = 0  # Without noise, the first increment has no sine.
    write_bruker(tmp_path / "in", rows, 4, SCHEDULE)
    assert np.flatnonzero(read_experiment(str(tmp_path / "in")).taken).tolist() == sorted(SCHEDULE)


def test_a_header_without_its_numbers_is_named_as_such(run):
    Path("scan.hdr").write_text("# Dimensions\n4 4\n")
    assert "only a header" in refused(run, "reconstruct scan.hdr -o x.npy")


@pytest.mark.parametrize("shape", [(62, 57, 1), (1, 62, 57)])
def test_barts_arrays_keep_their_axes(run, shape):
    write_cfl("k", np.moveaxis(KSPACE, 0, -1).reshape(*shape, 6))
    succeed(run, "reconstruct k.cfl -o x.cfl")
    assert read_cfl("x").shape == shape + (1,) * 13
    assert error(np.abs(read_cfl("x").squeeze()), MAGNITUDES) < 0.04


def test_barts_stacks_and_volumes(run):
    stack = np.moveaxis(KSPACE, 0, -1)[..., None] * [1, 3]
    write_cfl("slices", stack.reshape(62, 57, 1, 6, *[1] * 9, 2))
    along = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(stack, -1), norm="ortho"), -1)
    write_cfl("volume", np.moveaxis(along, -1, 0))
    for name, axis in ("slices", -1), ("volume", 0):
        succeed(run, f"reconstruct {name}.cfl -o x.cfl --plot p.png")
        found = np.moveaxis(np.abs(read_cfl("x").squeeze()), axis, -1)
        assert error(found, MAGNITUDES[..., None] * [1, 3]) < 0.04


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
def test_bart_opens_what_we_write(run):
    subprocess.run(
        "bart phantom -x 48 -s 4 c; bart fft -u 3 c k; bart rss 8 c r", shell=True, check=True
    )
    succeed(run, "reconstruct k.cfl -o x.cfl")
    subprocess.run("bart cabs x a && bart nrmse -t 0.05 r a", shell=True, check=True)


def test_fastmri_files(run):
    with h5py.File("k.h5", "w") as file:
        file["kspace"], file["mask"] = np.stack([KSPACE, 2 * KSPACE]), np.float32(KSPACE[0, 0] != 0)
    assert "2 slices" in succeed(run, "reconstruct k.h5 -o x.npy").stderr
    assert error(np.abs(np.load("x.npy")), np.stack([MAGNITUDES, 2 * MAGNITUDES])) < 0.04
    assert "cannot hold this complex stack" in refused(run, "reconstruct k.h5 -o x.png")


def test_bad_scans_name_the_cause(run):
    write_cfl("cut", KSPACE)
    Path("cut.cfl").write_bytes(Path("cut.cfl").read_bytes()[:-8])
    Path("alone.cfl").touch()
    Path("text.h5").write_text("text")
    h5py.File("empty.h5", "w").close()
    np.save("sparse.npy", KSPACE * (np.arange(57) % 2))
    for name, cause in {
        "cut.cfl": "calls for",
        "alone.cfl": "needs alone.hdr",
        "text.h5": "not an HDF5 file",
        "empty.h5": "named kspace",
        "sparse.npy": "too little calibration data",
    }.items():
        assert cause in refused(run, f"reconstruct {name} -o x.npy")


@pytest.mark.parametrize(("mode", "stored"), [(1, "<i4"), (4, ">i4"), (5, "<f8"), (6, "<i4")])
def test_a_bruker_experiment_comes_back_whole(run, mode, stored):
    full = decays(mode)
    write_bruker(Path("nus"), full, mode, SCHEDULE, stored=stored)
    Path("nus/pdata/1").mkdir(parents=True)
    for name in "title", "2rr":
        Path("nus/pdata/1", name).write_text(name)
    assert "32 of 48 increments" in succeed(run, "fill nus -o out --plot p.png").stderr
    parameters, found = nmrglue.bruker.read("out", read_pulseprogram=False, read_procs=False)
    assert (parameters["acqus"]["FnTYPE"], parameters["acqu2s"]["TD"]) == (0, len(full))
    assert {path.name for path in Path("out").rglob("*")} == {
        *["acqus", "acqu2s", "ser", "pdata", "1", "title"]
    }
    found, full = (each[:, :100].reshape(48, -1) for each in (found, full))
    assert np.array_equal(found[SCHEDULE], full[SCHEDULE])
    assert error(found, full) < 0.12


def test_bad_experiments_name_the_cause(run):
    def cause(name, text):
        shutil.rmtree("nus", ignore_errors=True)
        write_bruker(Path("nus"), decays(4), 4, SCHEDULE)
        Path("nus", name).unlink() if text is None else Path("nus", name).write_text(text)
        return refused(run, "fill nus -o out")

    def listing(steps):
        return "\n".join(map(str, steps))

    assert "lists 15 increments of 2 decays, but ser holds 32" in cause(
        "nuslist", listing(range(15))
    )
    assert "allows only 0 to 47" in cause("nuslist", listing(range(33, 49)))
    assert "more than once" in cause("nuslist", listing([0, *range(15)]))
    assert "line 2" in cause("nuslist", "0\n1 2\n")
    assert "no nuslist" in cause("nuslist", None)
    assert "ends early" in cause("acqus", "##$AMP= (0..31)\n1 2\n")
    assert "no whole number of decays" in cause("ser", "1234")
    assert "three or more dimensions" in cause("acqu3s", "")
    assert "exists already" in refused(run, "fill nus -o nus")


@pytest.mark.parametrize("name", ["out.wav", "out.flac", "out.ogg"])
def test_peaks_above_full_scale_are_not_clipped_again(run, name):
    soundfile.write("in.flac", (1.7 * NOTE).clip(-1, 1), 8000, "PCM_16")
    done = succeed(run, f"fill in.flac --clipped -o {name} --plot p.png")
    found = soundfile.read(name)[0]
    scale = 1.7 if name == "out.wav" else found @ NOTE / (NOTE @ NOTE)
    assert error(found, scale * NOTE) < (0.1 if name == "out.ogg" else 0.03)
    assert ("quieter" in done.stderr) == (name != "out.wav")


def test_gaps_in_sound_by_time_or_by_zeros(run):
    sound = tones(2000) / 2
    broken = np.where((np.arange(2000) >= 800) & (np.arange(2000) < 840), 0, sound)
    soundfile.write("in.wav", np.pad(broken, 80), 8000, "PCM_16")
    assert "give --zeros" in succeed(run, "fill in.wav -o out.wav").stderr
    for flag in "--gap 0:00.11-0.115", "--zeros 10":
        assert "40 of 2,160" in succeed(run, f"fill in.wav {flag} -o out.wav").stderr
        assert error(soundfile.read("out.wav")[0][880:920], sound[800:840]) < 0.2
    assert "within the signal's 0.27 seconds" in refused(run, "fill in.wav --gap 1-2 -o x.wav")
    assert "START-END" in refused(run, "fill in.wav --gap 1 -o x.wav")


def test_a_signal_without_clipping_is_refused(run):
    soundfile.write("in.wav", NOTE, 8000)
    assert "shows no clipping" in refused(run, "fill in.wav --clipped -o out.wav")


def test_coded_gaps_and_absent_rows(run):
    days = np.datetime64("2024-02-20") + np.arange(60)
    lines = [f"{day},{-99.99 if at == 30 else at / 2}" for at, day in enumerate(days) if at != 9]
    Path("in.csv").write_text("\n".join(["day,ppm", *lines]))
    said = succeed(run, "fill in.csv -o out.csv").stderr
    assert "looked for blank or NaN values. -99.99 occurs" in said
    succeed(run, "fill in.csv --missing -99.99 --time day -o out.csv")
    body = np.array(rows("out.csv")[1:])
    assert body[:, 0].tolist() == days.astype(str).tolist()
    np.testing.assert_allclose(body[:, 1].astype(float), np.arange(60) / 2, atol=0.05)


@pytest.mark.parametrize("painted", [True, False])
def test_an_inverted_mask_is_noticed(run, painted):
    scratch = np.zeros(PHOTO.shape, bool)
    scratch[20:23, 5:60] = True
    Image.fromarray(np.where(scratch & painted, 255, PHOTO).astype(np.uint8)).save("in.png")
    Image.fromarray(scratch).save("mask.png")
    assert (
        "looks inverted" in run(*["fill", "in.png", "--mask", "mask.png", "-o", "out.png"]).stderr
    )
    done = succeed(run, "fill in.png --mask mask.png --invert-mask -o out.png")
    assert "looks inverted" not in done.stderr
    assert error(pixels("out.png").astype(float), PHOTO) < 0.05


def test_doing_no_better_than_the_naive_method_is_said(run):
    walk = np.random.default_rng(0).normal(size=300).cumsum()
    np.save("in.npy", np.where(np.arange(300) % 30 // 5 == 2, np.nan, walk))
    said = succeed(run, "fill in.npy --transform haar -o out.npy").stderr
    ours, naive = re.search(r"error (\S+) \(linear interpolation: (\S+)\)", said).groups()
    assert float(ours) > float(naive)
    assert "no better than linear interpolation" in said
