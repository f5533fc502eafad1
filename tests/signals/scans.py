"""Simulated instruments: coils around a photo, and a 2-D NMR experiment as Bruker stores it."""

import numpy as np
import pywt.data

PLANE = (-2, -1)


def to_kspace(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, PLANE), norm="ortho"), PLANE)


def coil_images(shape=(62, 57), coils=6, *, touches_edge=False):
    down, across = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    image = pywt.data.camera()[40::4, 100::4][: shape[0], : shape[1]] / 255 + 0.1
    image = image * np.exp(1j * (down + across**2)) * (touches_edge | (down**2 + across**2 < 0.8))
    places = 1.6 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    return image / (across + 1j * down - places)


def scan_mask(shape=(62, 57), rate=0.25, centre=16, *, lines=False):
    mask = np.random.default_rng(1).random(shape[1] if lines else shape) < rate
    mask = np.broadcast_to(mask, shape).copy()
    rows, columns = (slice(side // 2 - centre // 2, side // 2 + centre // 2) for side in shape)
    mask[slice(None) if lines else rows, columns] = True
    return mask


def spokes(side, count):
    """Return a golden-angle radial trajectory in BART's layout, with readouts twice oversampled."""
    points = np.outer((np.arange(2 * side) - side + 0.5) / 2, np.exp(1.9416j * np.arange(count)))
    return np.stack([points.real, points.imag, 0 * points.real])


def at_points(images, trajectory):
    """Return the coil images' k-space along a trajectory, in BART's layout."""
    down, across = (
        np.exp(-2j * np.pi * np.outer(places, np.arange(side) - side // 2) / side) / side**0.5
        for places, side in zip(trajectory, images.shape[1:], strict=False)
    )
    return np.einsum("ckx,kx->kc", down @ images, across).reshape(1, *trajectory.shape[1:], -1)


def noisy(values, deviation):
    parts = np.random.default_rng(2).normal(0, deviation / 2**0.5, (2, *values.shape))
    return values + parts[0] + 1j * parts[1]


def decays(mode, increments=48, points=100):
    """Return the rows of a full ser file under a FnMODE, for four peaks."""
    t1, t2 = np.ogrid[:increments, :points]
    peaks = [(0.7, -1.1, 1), (-1.9, -1.1, 0.6), (2.3, 0.4, 0.8), (0.7, 2.0, 0.5)]
    echo, antiecho = (
        sum(
            size * np.exp((sign * 1j * f1 - 0.02) * t1 + (1j * f2 - 0.04) * t2)
            for f1, f2, size in peaks
        )
        for sign in (1, -1)
    )
    states = [(echo + antiecho) / 2, (echo - antiecho) / 2j]
    rows = {1: [echo], 4: states, 5: [row * (-1.0) ** t1 for row in states], 6: [echo, antiecho]}
    return np.rint(noisy(1e6 * np.stack(rows[mode], axis=1).reshape(-1, points), 300))


def write_bruker(folder, rows, mode, schedule=None, *, stored="<i4", **indirect):
    folder.mkdir()
    each = 1 if mode == 1 else 2
    direct = {"TD": 2 * rows.shape[1], "AQ_mod": 3, "BYTORDA": int(stored[0] == ">")}
    direct |= {"DTYPA": 2 * (stored[1] == "f"), "FnTYPE": 0 if schedule is None else 2}
    full = len(rows)
    if schedule is not None:
        (folder / "nuslist").write_text("".join(f"{step}\n" for step in schedule))
        rows = rows.reshape(-1, each, rows.shape[1])[schedule].reshape(-1, rows.shape[1])
    indirect = {"TD": len(rows), "NusTD": full, "FnMODE": mode} | indirect
    for name, entries in ("acqus", direct), ("acqu2s", indirect):
        lines = [
            "##TITLE= test",
            "##$AMP= (0..1)",
            "1 2",
            *(f"##${k}= {v}" for k, v in entries.items()),
        ]
        (folder / name).write_bytes("\r\n".join([*lines, "##END=", ""]).encode())
    flat = rows.view(float)
    padding = -flat.shape[1] % (1024 // np.dtype(stored).itemsize)
    np.pad(flat, [(0, 0), (0, padding)]).astype(stored).tofile(folder / "ser")
