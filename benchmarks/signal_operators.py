"""`from_operator` with and without the noise declared: CT, blur, a single-pixel camera, spikes.

Draws 0 to 2 guided the defaults. Each draw has its own sizes, operators and noise.
"""

import argparse
import warnings

import numpy as np
import skimage
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator

from benchmarks.harness import print_table
from sparsense import Measurements, reconstruct

NOISE_SHARES = (0.001, 0.005, 0.02, 0.1)
GUIDING = ("shepp_logan_phantom", "camera")
FRESH = ("astronaut", "coins", "horse", "text", "coffee", "chelsea", "clock")


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def picture(name, side):
    image = np.atleast_3d(skimage.img_as_float(getattr(skimage.data, name)())).mean(axis=2)
    return skimage.transform.resize(image, (side, side))


def ct(side, views):
    """Return parallel-beam projections, with each pixel shared between two detectors."""
    down, across = np.mgrid[:side, :side] - (side - 1) / 2
    pixels, rows = np.tile(np.arange(side**2), 2), []
    for angle in np.arange(views) * np.pi / views:
        place, rest = np.divmod((across * np.cos(angle) + down * np.sin(angle)).ravel() + side, 1)
        entries = np.r_[1 - rest, rest], (np.r_[place, place + 1].astype(int), pixels)
        rows.append(sparse.csr_array(entries, shape=(2 * side, side**2)))
    A = sparse.vstack(rows).tocsr()
    return A[A.sum(axis=1) > 0]


def blur(side, width, mode):
    line = sparse.csr_array(ndimage.gaussian_filter1d(np.eye(side), width, mode=mode))
    return sparse.kron(line, line, "csr")


def problems(draw):
    """Yield the kind of instrument, its matrix and a signal."""
    rng = np.random.default_rng(draw)
    for index, name in enumerate(rng.choice(FRESH, 2, replace=False) if draw else GUIDING):
        side = int(rng.integers(32, 56)) if draw else 32
        yield "CT", ct(side, int(side * rng.uniform(0.3, 0.7))), picture(name, side)
        mode = ("reflect", "constant", "wrap")[(draw + index) % 3]
        yield "deblurring", blur(side, rng.uniform(0.9, 2), mode), picture(name, side)
        patterns = rng.integers(0, 2, (int(rng.integers(300, 500)), 1024)).astype(float)
        yield "single-pixel camera", 2 * patterns - 1 if index else patterns, picture(name, 32)
        spikes, count = np.zeros(500), int(rng.integers(8, 30))
        spikes[rng.choice(500, count, replace=False)] = rng.normal(size=count)
        yield "sparse vector", rng.normal(size=(int(rng.integers(150, 250)), 500)), spikes


def counted(A):
    """Return the matrix as an operator, and a list that grows by one with each product."""
    calls = []

    def times(matrix):
        return lambda vector: calls.append(1) or matrix @ vector

    return LinearOperator(A.shape, times(A), times(A.T), dtype=float), calls


def trials(draw):
    """Yield for each problem and noise: the kind, and the figures of the table."""
    rng = np.random.default_rng(1000 + draw)
    for kind, A, x in problems(draw):
        for share in NOISE_SHARES:
            noise = share * rms(A @ x.ravel())
            y = A @ x.ravel() + rng.normal(0, noise, A.shape[0])
            declared = reconstruct(Measurements.from_operator(A, y, x.shape, noise=noise))
            operator, calls = counted(A)
            found = reconstruct(Measurements.from_operator(operator, y, x.shape))
            error = rms(found.x - x)
            ratio, honesty = error / rms(declared.x - x), (found.error or np.inf) / error
            yield kind, (ratio, honesty, len(calls), found.status == "optimal")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, nargs="+", default=[3, 4])
    warnings.simplefilter("ignore")
    by_kind = {}
    for draw in parser.parse_args().draws:
        for kind, figures in trials(draw):
            by_kind.setdefault(kind, []).append(figures)
    rows = []
    for kind, figures in by_kind.items():
        ratios, honesty, products, proved = np.array(figures).T
        counts = ratios <= 1.15, (honesty >= 1 / 3) & (honesty <= 3), proved == 1
        shown = (f"{each.sum()} of {each.size}" for each in counts)
        rows.append((kind, *shown, f"{ratios.max():.2f}", f"{np.median(products):.0f}"))
    header = ("Instrument", "Error within 1.15× of declared", "`error` within 3×", "`optimal`")
    print_table("Undeclared noise", (*header, "Worst ratio", "Median products"), rows)


if __name__ == "__main__":
    main()
