"""The flags that measure, reconstruct and fill share."""

from dataclasses import dataclass
from typing import Annotated

from sparsense.cli.flags.declare import option, under

ChannelsFlag = Annotated[
    bool | None,
    option(
        "",
        "Whether the last axis holds separate channels. Default: a table's columns are series, "
        "and a 2-D array is an image.",
        "--channels/--no-channels",
    ),
]
InvertFlag = Annotated[bool, option("", "The mask marks what is missing instead.", "--invert-mask")]
NoiseFlag = Annotated[
    float | None,
    option(
        "SD",
        "The standard deviation of the noise. Default: 0, which keeps the known values.",
    ),
]
OutputFlag = Annotated[
    str,
    option("OUT", "Where to write: an image, a sound, CSV, .npy, .mat or .cfl.", "--output", "-o"),
]


@dataclass(frozen=True)
class SignalRun:
    """How to reconstruct, and what to compare the answer with."""

    reference: str | None
    plot: str | None
    transform: str | None
    tol: float
    max_iterations: int


@under("Checking and tuning")
def run_flags(
    plot: Annotated[
        str | None, option("PNG", "Draw the answer beside the naive one and any reference.")
    ] = None,
    reference: Annotated[
        str | None, option("SIGNAL", "The true signal: print the PSNR against it.")
    ] = None,
    transform: Annotated[
        str | None,
        option(
            "NAME",
            "Solve plain Basis Pursuit under wavelet, haar, undecimated-wavelet, dct, fourier, "
            "gabor, curvelet or total-variation. Default: a prior that suits the data.",
        ),
    ] = None,
    tol: Annotated[
        float, option("GAP", "The relative duality gap to reach. Default: 0.01.")
    ] = 0.01,
    max_iterations: Annotated[
        int, option("N", "The most iterations for each problem. Default: 3000.", min=1)
    ] = 3000,
) -> SignalRun:
    """Collect the flags of a reconstruction."""
    return SignalRun(reference, plot, transform, tol, max_iterations)
