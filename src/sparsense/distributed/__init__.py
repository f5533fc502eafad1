"""Sketching on many machines: in a batch on Dask, or continuously from sites to a coordinator."""

from sparsense.distributed._coordinator import Coordinator
from sparsense.distributed._partitions import sketch_partitions
from sparsense.distributed._site import Site

__all__ = ["Coordinator", "Site", "sketch_partitions"]
