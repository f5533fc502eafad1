"""Bruker folders of 2-D NMR: a non-uniformly sampled one in, a fully sampled one out."""

import io
import re
import secrets
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from sparsense._extras import require_extra
from sparsense._limits import PIXELS
from sparsense._typing import Array, Bools, Ints
from sparsense.errors import DamagedError, InputError, LimitError

# By FnMODE. Under the others, such as QF and TPPI, an increment is one decay.
_STATES, _ECHO_ANTIECHO = (4, 5), 6
_PAIRED = (*_STATES, _ECHO_ANTIECHO)
_BLOCK_BYTES = 1024  # Every decay starts at a multiple of this.
_PARAMETER_BYTES = 1 << 22
# Not copied to the filled experiment: the old data, and the spectra that were made from it.
_NOT_COPIED = re.compile(r"ser|nuslist|[123][ri]+|dsp.*")


@dataclass(frozen=True)
class Experiment:
    """A 2-D experiment on its full grid.

    The axes of ``decays`` are the increment of the indirect time, the one or two decays (FIDs) of
    an increment, and the points of a decay. They are zero where ``taken`` is False.
    """

    folder: Path
    decays: Array
    taken: Bools
    is_states: bool
    stored_as: np.dtype[Any]

    def signal(self) -> Array:
        """Return a grid in which each peak is one frequency along both axes of time.

        A pair becomes two channels: the echo, and the antiecho with its peaks mirrored onto it.
        """
        if self.decays.shape[1] == 1:
            return self.decays[:, 0]
        first, second = self.decays.swapaxes(0, 1)
        if self.is_states:
            first, second = (first + 1j * second) / 2**0.5, (first - 1j * second) / 2**0.5
        return np.stack([first, _mirrored(second)], axis=-1)

    def as_decays(self, signal: Array) -> Array:
        """Undo `signal`, and keep the measured decays to the bit."""
        if signal.ndim == 2:
            decays = signal[:, None].copy()
        else:
            first, second = signal[..., 0], _mirrored(signal[..., 1])
            if self.is_states:
                first, second = (first + second) / 2**0.5, (first - second) / 2**0.5 / 1j
            decays = np.stack([first, second], axis=1)
        decays[self.taken] = self.decays[self.taken]
        return decays.reshape(-1, decays.shape[-1])


def _mirrored(grid: Array) -> Array:
    """Negate the frequencies along the first axis only."""
    return np.asarray(fft.ifft(fft.fft(grid).conj()))


def read_experiment(path: str) -> Experiment:
    """Read a folder's ``ser``, and place its decays as its ``nuslist`` says, if it has one."""
    folder = Path(path)
    for name in "acqus", "acqu2s", "ser":
        if not (folder / name).is_file():
            raise InputError(
                f"{path} is a folder, but no 2-D Bruker experiment: it has no {name}. "
                "Name the numbered folder that holds acqus, acqu2s, ser and nuslist."
            )
    if (folder / "acqu3s").exists():
        raise InputError(f"{path} has three or more dimensions, and only two can be filled")
    direct, indirect = _parameters(folder / "acqus"), _parameters(folder / "acqu2s")
    rows, stored_as = _read_decays(folder, direct)
    if (folder / "nuslist").exists():
        schedule = _read_schedule(folder / "nuslist")
        each = _decays_per_increment(folder, indirect, len(schedule), len(rows))
        size = _grid_size(folder, indirect, schedule, each)
    elif direct.get("FnTYPE") == 2 or len(rows) != indirect.get("TD"):
        raise InputError(f"{path} lacks decays, but has no nuslist to say which. Copy it there.")
    else:
        each = 2 if indirect.get("FnMODE") in _PAIRED else 1
        size = -(-len(rows) // each)
        schedule = np.arange(size)
    if size * each * rows.shape[1] > PIXELS:
        raise LimitError(f"{path} would have more than {PIXELS:,} points. Check its NusTD.")
    acquired = _acquired(folder, schedule, each, len(rows))
    decays = np.zeros((size, each, rows.shape[1]), np.complex128)
    decays[acquired] = rows[: each * len(acquired)].reshape(len(acquired), each, -1)
    # A halt leaves zeros only at the end. Before it, one decay of a pair may truly be zero.
    has_signal = np.count_nonzero(rows[: each * len(acquired)], axis=1) > 0
    is_before_halt = np.cumsum(has_signal[::-1])[::-1] > 0
    taken = np.zeros(size, bool)
    taken[acquired] = has_signal.reshape(-1, each).any(axis=1) & is_before_halt[each - 1 :: each]
    if not taken.any():
        raise InputError(f"{folder / 'ser'} holds only zeros")
    if empty := len(acquired) - taken.sum():
        warnings.warn(
            f"{path}: {empty:,} increments hold only zeros, as after a halt, and count as missing",
            stacklevel=2,
        )
    return Experiment(folder, decays, taken, indirect.get("FnMODE") in _STATES, stored_as)


def _decays_per_increment(folder: Path, indirect: dict[str, int], listed: int, stored: int) -> int:
    """Return 2 or 1, given how many increments are listed and how many decays are stored."""
    if mode := indirect.get("FnMODE"):
        return 2 if mode in _PAIRED else 1
    # Older pulse programs leave the mode open, so it must be told from the counts.
    if stored in (listed, 2 * listed):
        return stored // listed
    for each in (1, 2):  # A halted run keeps in TD how many decays were planned.
        if indirect.get("TD") == each * listed:
            return each
    raise InputError(
        f"{folder / 'ser'} holds {stored:,} decays for {listed:,} increments, and acqu2s does "
        "not say whether they come in pairs. Set FnMODE there."
    )


def _acquired(folder: Path, schedule: Ints, each: int, stored: int) -> Ints:
    """Return the increments that ``ser`` holds in full. A halted run ends before its schedule."""
    counts = (
        f"{folder / 'nuslist'} lists {len(schedule):,} increments of "
        f"{'2 decays' if each == 2 else '1 decay'}, but ser holds {stored:,} decays"
    )
    if not each <= stored <= each * len(schedule):
        raise InputError(
            f"the schedule does not fit the data: {counts}. Copy the nuslist and ser of one run."
        )
    if stored < each * len(schedule):
        warnings.warn(
            f"{counts}, as after a halt. The first {stored // each:,} increments are used, and the "
            "rest count as missing.",
            stacklevel=3,
        )
    return schedule[: stored // each]


class _RaisesAtEnd(io.StringIO):
    """Text that raises at its end, where nmrglue would wait for ever for the rest of a value."""

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        if line := super().readline(size):
            return line
        raise EOFError


def _parameters(path: Path) -> dict[str, int]:
    """Return the parameters that are whole numbers."""
    bruker = require_extra("nmrglue", "nmr").bruker
    with path.open(encoding="latin-1") as file:
        text = re.sub(r"\n\s*\n", "\n", file.read(_PARAMETER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            found = bruker.parse_jcamp_file(
                _RaisesAtEnd(text), {"_coreheader": [], "_comments": []}
            )
    except (EOFError, IndexError):
        raise DamagedError(f"{path} is damaged: it ends early. Copy it again.") from None
    return {name: value for name, value in found.items() if type(value) is int}


def _read_decays(folder: Path, direct: dict[str, int]) -> tuple[Array, np.dtype[Any]]:
    points, kind = direct.get("TD", 0), direct.get("DTYPA", 0)
    if points < 2 or kind not in (0, 2):
        raise DamagedError(f"{folder / 'acqus'} is damaged: bad TD or DTYPA. Copy it again.")
    if direct.get("AQ_mod", 3) not in (1, 3):
        raise InputError(f"{folder} has real decays (AQ_mod), and only complex ones can be filled")
    is_big = direct.get("BYTORDA") == 1
    stored_as = np.dtype((">" if is_big else "<") + ("f8" if kind else "i4"))
    step, size = _padded(points, stored_as), (folder / "ser").stat().st_size
    if not size or size % (step * stored_as.itemsize):
        raise DamagedError(
            f"{folder / 'ser'} has {size:,} bytes, which is no whole number of decays of "
            f"{points:,} points. Copy it again."
        )
    if size > 2 * PIXELS * stored_as.itemsize:
        raise LimitError(f"{folder} has more than {PIXELS:,} points")
    _, rows = require_extra("nmrglue", "nmr").bruker.read_binary(
        folder / "ser", (-1, step // 2), cplex=True, big=is_big, isfloat=bool(kind)
    )
    return rows[:, : points // 2], stored_as


def _padded(points: int, stored_as: np.dtype[Any]) -> int:
    return points + -points % (_BLOCK_BYTES // stored_as.itemsize)


def _read_schedule(path: Path) -> Ints:
    with path.open(encoding="latin-1") as file:
        lines = [line.strip() for line in file.read(_PARAMETER_BYTES).splitlines()]
    for number, line in enumerate(lines, 1):
        if not re.fullmatch("[0-9]{,9}", line):
            raise InputError(
                f"{path}, line {number}: {line[:40]!r} is not one increment, counted from 0"
            )
    schedule = np.array([*filter(None, lines)], np.int64)
    if not schedule.size:
        raise InputError(f"{path} is empty. Copy it again.")
    values, counts = np.unique(schedule, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{path} lists increment {values[counts.argmax()]} more than once")
    return schedule


def _grid_size(folder: Path, indirect: dict[str, int], schedule: Ints, each: int) -> int:
    """Return the size of the full grid. TopSpin keeps it in NusTD, and the decays taken in TD."""
    last = int(schedule.max())
    for name in "NusTD", "TD":
        if (size := indirect.get(name, 0) // each) > len(schedule):
            if last >= size:
                raise InputError(
                    f"the schedule does not fit the data: {folder / 'nuslist'} lists increment "
                    f"{last:,}, but {name} in acqu2s allows only 0 to {size - 1:,}"
                )
            return size
    if last >= len(schedule):
        warnings.warn(
            f"{folder / 'acqu2s'} gives no full size (NusTD), so it ends with the last increment "
            f"listed, {last:,}",
            stacklevel=2,
        )
    return last + 1


def check_new_folder(path: str) -> None:
    """Refuse to write over an experiment, or where there is no folder to write in."""
    folder = Path(path)
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{path} exists already. Name a new folder for the filled experiment.")
    if not folder.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {folder.parent}")


def write_experiment(path: str, experiment: Experiment, signal: Array) -> None:
    """Write a uniformly sampled copy of the experiment. The folder appears whole or not at all."""
    source, stored_as, target = experiment.folder, experiment.stored_as, Path(path).resolve()
    rows = experiment.as_decays(signal).view(np.float64)
    rows = np.pad(rows, [(0, 0), (0, _padded(rows.shape[1], stored_as) - rows.shape[1])])
    if stored_as.kind == "i":
        rows = np.rint(rows).clip(-(2**31), 2**31 - 1)
    changes = {"FnTYPE": 0, "NusAMOUNT": 100}
    indirect = {**changes, "TD": len(rows), "NusTD": len(rows)}
    edits = {"acqu": changes, "acqus": changes, "acqu2": indirect, "acqu2s": indirect}
    files = [*source.glob("*"), *source.glob("pdata/*/*")]
    draft = target.with_name(f".{target.name[:48]}.{secrets.token_hex(6)}.part")
    try:
        draft.mkdir()
        for file in files:
            if file.is_file() and not _NOT_COPIED.fullmatch(file.name):
                content, copy = file.read_bytes(), draft / file.relative_to(source)
                for name, value in edits.get(file.name, {}).items():
                    content = re.sub(rf"(##\${name}= *)\S+".encode(), rb"\g<1>%d" % value, content)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
        rows.astype(stored_as).tofile(draft / "ser")
        if target.exists():
            target.rmdir()
        draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
