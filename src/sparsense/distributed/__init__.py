"""Sketching on many machines: in a batch on Dask, or continuously from sites to a coordinator."""

from sparsense.distributed._partitions import sketch_partitions
from sparsense.distributed.coordinator import Coordinator
from sparsense.distributed.site import Site

__all__ = ["Coordinator", "Site", "sketch_partitions"]
