"""A column of weights that keeps decimals exact on their way from a table to a total."""

from typing import NamedTuple

import numpy as np

from sparsense._typing import Array, Floats


class Amounts(NamedTuple):
    """Weight i is ``units[i] / 10**places``.

    ``units`` is int64 of shape (n,); or int64 of shape (n, 2), the low and high words of 128-bit
    integers; or float64, with no places. Floats are either what the user stored, or if ``rounded``
    stand for written numbers that had too many digits to hold.
    """

    units: Array
    places: int = 0
    rounded: bool = False

    @property
    def are_floats(self) -> bool:
        """Whether the units are float64."""
        return bool(self.units.dtype.kind == "f")

    def take(self, rows: Array | slice) -> "Amounts":
        """Return some of the weights."""
        return self._replace(units=self.units[rows])

    def floats(self) -> Floats:
        """Return each weight as a float, to within a few roundings."""
        units = self.units
        if units.ndim == 2:  # A signed low word keeps small negative numbers exact.
            units = (units[:, 1] + (units[:, 0] < 0)) * 2.0**64 + units[:, 0]
        return units / 10.0**self.places if self.places else units.astype(np.float64, copy=False)
