"""WAV, FLAC and Ogg files, as samples from -1 to 1."""

import io
import os
import re
import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from sparsense._limits import PIXELS
from sparsense._typing import Floats
from sparsense.errors import DamagedError, InputError, LimitError

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = ("FLOAT", "DOUBLE", "VORBIS", "OPUS")
_CONTAINERS = {".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG"}
# Programs that stream a sound cannot know its length, and claim about the most that fits.
_STREAMED_BYTES, _STREAMED_LONG_BYTES = 0x7FFF0000, 1 << 62
_OGG_PAGE_BYTES = 1 << 16
_WRITTEN_FRAMES = 1 << 14  # The Vorbis encoder puts what it is given on the stack.


def read_audio(path: str) -> tuple[Floats, int, str]:
    """Return the samples (a column for each channel, unless mono), the rate and the encoding."""
    with Path(path).open("rb") as raw:
        is_truncated = _is_truncated(raw, path)
        raw.seek(0)
        try:
            with soundfile.SoundFile(raw) as file:
                if not (is_truncated or _reports_truncation(file)):
                    if file.frames > PIXELS or file.frames * file.channels > 4 * PIXELS:
                        raise LimitError(
                            f"{path} has more than {PIXELS:,} samples. Cut it into parts."
                        )
                    if len(samples := file.read(file.frames)) == file.frames:
                        return samples, file.samplerate, file.subtype
        except soundfile.LibsndfileError as error:
            cause = error.error_string.rstrip(".")
            raise DamagedError(
                f"{path} is damaged or not a WAV, FLAC or Ogg file ({cause}). Save it again."
            ) from None
    raise DamagedError(f"{path} ends before its sound does. Copy or save it again.")


def _reports_truncation(file: soundfile.SoundFile) -> bool:
    """Tell whether libsndfile's log says that a WAV or AIFF file is shorter than it claims."""
    claimed = re.search(r"^ *(?:data|SSND) : (\d+) \(should be", file.extra_info, re.M)
    return claimed is not None and int(claimed[1]) < _STREAMED_BYTES


def _is_truncated(file: BinaryIO, path: str) -> bool:
    """Check the lengths that libsndfile lets pass: those of RF64, Wave64 and Ogg."""
    head, size = file.read(28), file.seek(0, os.SEEK_END)
    if head[:4] in (b"RF64", b"BW64"):
        return size < int.from_bytes(head[20:28], "little") + 7 < _STREAMED_LONG_BYTES
    if head[:4] == b"riff":
        return size < int.from_bytes(head[16:24], "little") < _STREAMED_LONG_BYTES
    if head[:4] != b"OggS":
        return False
    file.seek(max(size - 2 * _OGG_PAGE_BYTES, 0))
    tail = file.read()
    page = tail[tail.rfind(b"OggS\0") :]
    # A page has a header of 27 bytes, whose last counts the segment lengths that follow it.
    if len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
        return True
    if page[14:18] != head[14:18]:  # The stream's serial number.
        raise InputError(f"{path} holds several streams. Save the one you want as its own file.")
    return not page[5] & 4  # The flag of a stream's last page.


def as_encoded(samples: Floats, encoding: str) -> Floats:
    """Round and clip to what the encoding can hold."""
    if encoding in _FLOATS:
        return samples
    steps = 2.0 ** (_BITS.get(encoding, 16) - 1)
    return np.asarray(np.rint(samples * steps).clip(-steps, steps - 1) / steps)


def _nearest_subtype(container: str, encoding: str) -> str:
    """Return libsndfile's name for the container's encoding that is nearest to the given one."""
    if container == "OGG":
        return "VORBIS"
    if container == "WAV" and encoding in _FLOATS:
        return "DOUBLE" if encoding == "DOUBLE" else "FLOAT"
    bits = 32 if encoding in _FLOATS else _BITS.get(encoding, 16)
    if container == "WAV":
        return "PCM_U8" if bits == 8 else f"PCM_{bits}"
    return "PCM_S8" if bits == 8 else f"PCM_{min(bits, 24)}"


def encode_audio(samples: Floats, rate: int, encoding: str, path: str) -> bytes:
    """Return a file's bytes, in the encoding nearest to the original's that its format has."""
    kind, buffer = _CONTAINERS[Path(path).suffix.lower()], io.BytesIO()
    subtype = _nearest_subtype(kind, encoding)
    if kind != "WAV" and (peak := float(np.abs(samples).max())) > 1:
        warnings.warn(
            f"{path} is {20 * np.log10(peak):.1f} dB quieter, so that its peaks fit. "
            "Write a .wav to keep the level.",
            stacklevel=2,
        )
        samples = samples / peak
    if subtype in _BITS:
        samples = (as_encoded(samples, subtype) * 2.0**31).astype(np.int32)
    try:
        channels = samples[0].size
        with soundfile.SoundFile(buffer, "w", rate, channels, subtype, format=kind) as file:
            for start in range(0, len(samples), _WRITTEN_FRAMES):
                file.write(samples[start : start + _WRITTEN_FRAMES])
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"cannot write this sound to {path} ({error.error_string}). Use .wav or .npy."
        ) from None
    return buffer.getvalue()
