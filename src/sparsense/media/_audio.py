"""WAV files, as samples from -1 to 1."""

import io
import re
from pathlib import Path

import numpy as np
import soundfile

from sparsense._limits import PIXELS
from sparsense._typing import Floats
from sparsense.errors import DamagedError, InputError, LimitError

_BITS = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = ("FLOAT", "DOUBLE")
# Programs that stream a WAV cannot know its length, and claim about the most that fits.
_STREAMED_BYTES = 0x7FFF0000


def read_audio(path: str) -> tuple[Floats, int, str]:
    """Return the samples (a column for each channel, unless mono), the rate and the encoding."""
    try:
        with Path(path).open("rb") as raw, soundfile.SoundFile(raw) as file:
            if file.frames > PIXELS or file.frames * file.channels > 4 * PIXELS:
                raise LimitError(f"{path} has more than {PIXELS:,} samples. Cut it into parts.")
            short = re.search(r"^data : (\d+) \(should be", file.extra_info, re.MULTILINE)
            if short and int(short[1]) < _STREAMED_BYTES:
                raise DamagedError(f"{path} ends before its sound does. Copy or save it again.")
            return file.read(file.frames), file.samplerate, file.subtype
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".")
        raise DamagedError(
            f"{path} is damaged or not a WAV file ({cause}). Save it again."
        ) from None


def as_encoded(samples: Floats, encoding: str) -> Floats:
    """Round and clip to what the encoding can hold."""
    if encoding in _FLOATS:
        return samples
    steps = 2.0 ** (_BITS.get(encoding, 16) - 1)
    return np.asarray(np.rint(samples * steps).clip(-steps, steps - 1) / steps)


def encode_audio(samples: Floats, rate: int, encoding: str) -> bytes:
    """Return a file's bytes. A compressed encoding, such as μ-law, becomes 16-bit."""
    buffer, is_float = io.BytesIO(), encoding in _FLOATS
    data = samples if is_float else (as_encoded(samples, encoding) * 2.0**31).astype(np.int32)
    subtype = encoding if is_float or encoding in _BITS else "PCM_16"
    try:
        soundfile.write(buffer, data, rate, subtype, format="WAV")
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"cannot write this sound as WAV ({error.error_string}). Use .npy."
        ) from None
    return buffer.getvalue()
