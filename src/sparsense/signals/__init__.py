"""Measuring images, spectra and sound, and reconstructing them with nothing to tune.

Start at ``_measurements``, which holds what was measured, and at ``_dispatch``, which sends each
kind of measurements to its method. The folders import only those listed below them:

- ``mri``: scans from several coils, on a grid or along a trajectory.
- ``validation``: choosing a prior and estimating the error, from measurements that are held out.
- ``solve``: the solvers.
- ``priors``: what a signal is expected to look like.
- ``inputs``: checking and describing what the user gives, and the measurement file.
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
