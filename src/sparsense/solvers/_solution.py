"""What a solver returns."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from sparsense._typing import Array

Status: TypeAlias = Literal["optimal", "stopped", "infeasible"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """An answer to a convex problem, with the evidence for it.

    From `reconstruct`, it describes the last problem solved, whose objective may be a weighted ℓ2
    norm; the duals below are as `basis_pursuit` gives them.

    With several right-hand sides, each array has a column for each. ``status``, ``gap`` and
    ``residual`` are those of the worst column, or of the whole if they were solved jointly.

    Attributes
    ----------
    x : numpy.ndarray
        The answer, or the best point found when the status is not ``"optimal"``.
    status : {"optimal", "stopped", "infeasible"}
        ``"optimal"``: feasibility and the gap were checked in float64 and meet the tolerance. That
        proves that the stated problem was solved, not that ``x`` is the true signal.
        ``"stopped"``: the solver ended without that proof. ``"infeasible"``: no ``x`` fits the
        measurements to within the noise bound.
    gap : float
        The relative distance of the objective at ``x`` from the lower bound that the duals prove.
        If ``x`` is not feasible, it is at least the residual's excess, relative to ``‖y‖``.
    residual : float
        ``‖A x − y‖₂``, in the units of ``y``.
    dual : numpy.ndarray
        The vector u, one entry for each measurement, that gives the lower bound
        ``Re⟨y, u⟩ − noise_norm·‖u‖₂``, or ``λ·Re⟨y, u⟩ − ½λ²‖u‖₂²`` with a penalty λ. If the
        problem is infeasible, it is a unit vector with ``Aᴴu = 0`` (``Aᴴu ≤ 0`` for x ≥ 0) and
        ``Re⟨y, u⟩ > noise_norm``.
    transform_dual : numpy.ndarray or None
        Under a transform W, the vector v with ``Wᴴv = Aᴴu`` and ``|v| ≤ weights`` that shows the
        bound to be valid.
    iterations : int
        How many iterations were spent.
    prior : str or None
        From `reconstruct`: what the signal was taken to look like. ``status`` is that of this
        prior's own problem, so a direct method is ``"optimal"``.
    noise : float or None
        From `reconstruct`: the standard deviation of the noise in each value, as it was given or
        estimated. It is 0 where the values were taken to be exact.
    error : float or None
        From `reconstruct`: an estimate of the RMS error of the values that were not measured, in
        the data's units. None where nothing can estimate it.
    sensitivities : numpy.ndarray or None
        From multi-coil k-space: ``sensitivities * x`` gives the coil images.
    noise_norm : float, numpy.ndarray or None
        From `basis_pursuit`: the bound on the residual, as given or as ``"auto"`` chose it. It has
        one entry for each column of ``y`` that was solved on its own. None with a penalty.
    """

    x: Array = field(repr=False)
    status: Status
    gap: float
    residual: float
    dual: Array = field(repr=False)
    transform_dual: Array | None = field(default=None, repr=False)
    iterations: int = 0
    prior: str | None = None
    noise: float | None = None
    error: float | None = None
    sensitivities: Array | None = field(default=None, repr=False)
    # A plain default is a class attribute, which older pickles without the field fall back on.
    noise_norm: float | Array | None = None


Solution.__module__ = "sparsense"  # Pickles name the public path, which never moves.
