"""Sketching on many machines: in one batch on Dask, or continuously from sites to a coordinator.

For the continuous kind, start at `site` and `coordinator`. They only make and take bytes, in the
formats of `message`, `pieces` and `checkpoint`. `managed` extends both for the commands ``site``
and ``watch``. For Dask, start at `sketch_partitions`; `cluster` serves the command line.
"""

from sparsense.distributed._partitions import sketch_partitions
from sparsense.distributed.coordinator import Coordinator
from sparsense.distributed.site import Site

__all__ = ["Coordinator", "Site", "sketch_partitions"]
