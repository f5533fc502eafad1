"""Finds the lines that ``--log-format`` describes: the file's own, or those inside a wrapper."""

import numpy as np

from sparsense.errors import InputError
from sparsense.tables.text import forms
from sparsense.tables.text._delimited import WHOLE_LINE, split_delimited
from sparsense.tables.text._named_fields import explain_field, read_layer
from sparsense.tables.text.detect import json_files, logs
from sparsense.tables.text.forms import Layer, NamedForm
from sparsense.tables.text.logs.log_format import compile_format
from sparsense.values.cells import quoted

# If at least this many first lines are there and none fits, the format is wrong. Fewer may just be
# bad rows. A container's log is not judged so, since its first lines are about starting up.
_ENOUGH_MISFITS = 5


def given_form(data: bytes, log_format: str, file: str) -> NamedForm:
    """Return the format, inside the file's wrappers unless it fits more lines without them."""
    layer = Layer(forms.LOG_FORMAT, list(compile_format(log_format).fields), log_format)
    lines = logs.log_lines(data)
    wrappers, messages = logs.unwrap(lines)
    names = json_files.names_in([line for line in lines if line[0] == "{"], whole=False)[0]
    if logs.is_docker(names):
        wrappers, messages = [Layer(forms.DOCKER, names)], logs.docker_messages(data)
    faults = _faults(layer, lines)
    fitting, fitting_inside = faults.count(0), _faults(layer, messages).count(0)
    in_container = bool(wrappers) and wrappers[0].title in (forms.CRI, forms.DOCKER)
    if wrappers and (fitting_inside >= max(fitting, 1) or (in_container and not fitting)):
        return NamedForm([*wrappers, layer])
    if not fitting and len(lines) >= _ENOUGH_MISFITS:
        reason = explain_field(layer, faults[0]) if faults[0] > 0 else "has other text or fields"
        raise InputError(
            f"{file}: none of the first {len(lines)} lines fits --log-format. {quoted(lines[0])} "
            f"{reason}. Copy the format from the server's configuration, in single quotes."
        )
    return NamedForm([layer])


def _faults(layer: Layer, lines: list[str]) -> list[int]:
    """Return for each line 0 if it fits, and else the code of its fault."""
    text = "".join(f"{line}\n" for line in lines).encode(errors="replace")
    rows = split_delimited(text, WHOLE_LINE, final=True)[0]
    return list(read_layer(layer, rows.whole_lines(), [])[1][np.flatnonzero(rows.filled)])
