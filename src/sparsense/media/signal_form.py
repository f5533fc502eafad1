"""The form of a signal's file, which its reconstruction keeps: bit depth, sample rate, header."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from sparsense._typing import Array
from sparsense.errors import DamagedError
from sparsense.signals import Measurements
from sparsense.signals.inside import contents_of, with_source

_DTYPES = {np.dtype(code).name for code in "?bBhHiIqQefdFD"}


@dataclass(frozen=True)
class FileForm:
    """How a file stored its signal. Fields that do not apply to a format keep their defaults.

    A measurement file keeps this as its ``source``.
    """

    dtype: str = "float64"
    sample_rate: int = 0
    encoding: str = ""  # A sound's sample format, such as PCM_16.
    header: tuple[str, ...] = ()
    delimiter: str = ","
    decimal: str = "."
    one_row: bool = False  # A table held its series as a row, not a column.
    bands: bool = False  # An image's second or fourth channel is data, not alpha.
    cfl_sides: tuple[int, ...] = ()  # The dimensions in the header of BART's .cfl.

    @classmethod
    def of(cls, measurements: Measurements) -> Self:
        """Return the form that was recorded with the measurements."""
        stored, fields = contents_of(measurements).source, asdict(cls())
        for key in fields.keys() & stored.keys():
            value: Any = tuple(stored[key]) if isinstance(stored[key], list) else stored[key]
            if type(value) is not type(fields[key]):
                raise _damaged(key)
            fields[key] = value
        form = cls(**fields)
        checks = {
            "sample_rate": 0 <= form.sample_rate < 1 << 31,
            "header": all(isinstance(name, str) for name in form.header),
            "cfl_sides": all(type(side) is int and side > 0 for side in form.cfl_sides),
            "delimiter": len(form.delimiter) == 1 and form.delimiter not in '"\r\n',
            "decimal": form.decimal in (".", ","),
        }
        for key, holds in checks.items():
            if not holds:
                raise _damaged(key)
        return form if form.dtype in _DTYPES else replace(form, dtype="float64")

    def record(self, measurements: Measurements) -> Measurements:
        """Return the measurements with this form recorded."""
        defaults = asdict(FileForm(dtype=""))  # So the type is always stored.
        source = {key: value for key, value in asdict(self).items() if value != defaults[key]}
        return with_source(measurements, source)

    def rounded(self, x: Array) -> Array:
        """Round and clip a reconstruction to the type of the original."""
        dtype = np.dtype(self.dtype)
        if x.dtype.kind == "c":
            return x.astype(dtype if dtype.kind == "c" else x.dtype)
        if self.encoding:
            from sparsense.media._audio import as_encoded

            return as_encoded(x, self.encoding)
        if dtype.kind == "b":
            return x > 0.5
        if dtype.kind in "iu":
            # The largest 64-bit integers round up as floats, and would overflow.
            top = np.nextafter(np.iinfo(dtype).max + 1.0, 0)
            return np.asarray(np.rint(x).clip(np.iinfo(dtype).min, top).astype(dtype))
        return x.astype(dtype)

    def widened(self, x: Array) -> Self:
        """Return a form that holds x's peaks: this one if it can, and else one of floats."""
        if np.abs(self.rounded(x) - x).max() <= (2.0**-16 if self.encoding else 0.5):
            return self
        if self.encoding:
            return replace(self, encoding="DOUBLE" if self.encoding == "PCM_32" else "FLOAT")
        return replace(self, dtype="float64")

    def full_scale(self) -> float | None:
        """Return the peak for PSNR, where the type sets one."""
        return {"uint8": 255, "uint16": 65535}.get(self.dtype)


def _damaged(key: str) -> DamagedError:
    return DamagedError(f"the measurement file is damaged (bad {key}). Copy or measure it again.")
