"""Measuring images, spectra and sound, and reconstructing them with nothing to tune.

Start at ``_measurements``, which holds what was measured, and at ``_dispatch``, which sends each
kind of measurements to its method: ``_from_orthonormal``, ``_from_operator`` or ``mri``.
``appraisal`` and ``inside`` serve the commands. Each folder imports only those listed below it:

- ``mri``: scans from several coils, on a grid or along a trajectory.
- ``validation``: choosing a prior and estimating the error, from measurements that are held out.
- ``solve``: the solvers.
- ``priors``: what a signal is expected to look like.
- ``inputs``: checking and describing what the user gives, and the measurement file.

A *prior* is an assumption about the signal. Its weights come from a *pilot*, a first estimate, and
its *level* is the size above which a coefficient counts as signal. A *trial* is a quick fit to part
of the measurements. The *misfit* is a fit's error on the values that it saw, and a *miss* its error
on one that was held out.
"""

from sparsense._released import moved
from sparsense.signals._measurements import Measurements, measure
from sparsense.signals._reconstruct import reconstruct

__all__ = ["Measurements", "measure", "reconstruct"]

moved(
    __name__,
    _design=("inputs.plan", {"Design": "SamplingPlan"}),
    _file="inputs.file",
    _samplings="inputs.samplings",
)
