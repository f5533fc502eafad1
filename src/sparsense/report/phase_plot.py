"""Draws a measured phase transition over the theoretical curve."""

import numpy as np
from matplotlib.figure import Figure

from sparsense.diagnostics import PhaseDiagram, phase_transition
from sparsense.report.figures import save_figure


def plot_phase(path: str, diagram: PhaseDiagram, ensemble: str) -> None:
    """Write the picture. The diagram's rates must rise."""
    rates, ratios = diagram.m / diagram.n, np.linspace(0, 1, 201)
    # Each whole k stands for the ratios nearest to it.
    needed = np.rint(ratios[:, None, None] * diagram.m[:, None])
    success = (diagram.largest >= needed).mean(axis=2)
    edges = np.concatenate([[0], (rates[1:] + rates[:-1]) / 2, [1]])

    figure = Figure(figsize=(7, 5.2), layout="constrained")
    axes = figure.subplots()
    bands = np.linspace(0, 1, ratios.size + 1)
    mesh = axes.pcolormesh(edges, bands, success, cmap="Blues", vmin=0, vmax=1.6, rasterized=True)
    bar = figure.colorbar(mesh, label="share of signals recovered exactly")
    bar.ax.set_ylim(0, 1)
    fine = np.linspace(0.002, 1, 300)
    curve = phase_transition(fine, nonnegative=diagram.nonnegative)
    axes.plot(fine, curve, color="black", label="Donoho-Tanner curve")
    axes.plot(rates, diagram.transition, "o", color="#d9622b", label="measured 50% point")
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="m/n: measurements per unknown")
    axes.set_ylabel("k/m: non-zeros per measurement")
    signals = ", non-negative" if diagram.nonnegative else ""
    axes.set_title(f"{ensemble}{signals}, n = {diagram.n}, {diagram.largest.shape[1]} trials")
    axes.legend(loc="upper left")
    save_figure(path, figure)
