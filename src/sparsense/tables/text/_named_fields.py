"""Reads the named fields of a block's lines, going through each wrapper to the format inside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparsense._limits import JSON_DEPTH
from sparsense._typing import Array, Bools
from sparsense.errors import InputError, LimitError
from sparsense.tables.text import forms
from sparsense.tables.text.forms import Layer, NamedForm
from sparsense.values.cells import PADDING, Spans

_JSON_TITLES = (forms.JSON, forms.DOCKER)
_TELLING_COLUMNS = {forms.CRI: "stream", forms.DOCKER: "stream", forms.COMPOSE: "service"}


class Fault(NamedTuple):
    """Some rows that layer ``depth`` cannot read. ``lines`` are its lines, for the message."""

    depth: int
    rows: Bools
    lines: Spans
    reason: str
    error: type[InputError] = InputError


class Fields(NamedTuple):
    """What was read. The rows in ``doubts`` were read, but a field could have another value.

    ``empty`` marks the rows whose wrapper holds no message, where fields of one were wanted.
    """

    columns: dict[int, Spans]
    faults: list[Fault]
    doubts: list[Fault]
    empty: Bools


def spare_room(lines: Spans) -> int:
    """Return where the last third of the text begins, which cutting leaves free."""
    return 2 * len(lines.text) // 3 - PADDING


def encoded(names: Sequence[str]) -> list[bytes]:
    """Return names as the kernels take them."""
    return [name.encode(errors="surrogatepass") for name in names]


def read_fields(
    form: NamedForm,
    lines: Spans,
    wanted: Sequence[int],
    checked: Sequence[int] = (),
    *,
    all_json: bool = False,
) -> Fields:
    """Read the ``wanted`` columns, and see that the ``checked`` ones have the right shape.

    Wrappers are only opened as far as these need. ``all_json`` says that the names are all that
    the JSON has, and that a list is one value.
    """
    places = {column: form.place(column) for column in (*wanted, *checked)}
    deepest = max((depth for depth, _ in places.values()), default=0)
    empty = np.zeros(len(lines.starts), np.bool_)
    columns: dict[int, Spans] = {}
    faults, doubts = [], []
    for depth, layer in enumerate(form.layers[: deepest + 1]):
        own = {column: places[column][1] for column in wanted if places[column][0] == depth}
        to_check = [places[column][1] for column in checked if places[column][0] == depth]
        indices = [*own.values(), layer.message] if depth < deepest else [*own.values()]
        cells, codes = read_layer(layer, lines, indices, to_check, all_json=all_json)
        columns |= {column: cells[index] for column, index in own.items()}
        for code in np.unique(codes[codes != 0]).tolist() if np.count_nonzero(codes) else ():
            if doubt := _doubt(layer, code):
                doubts.append(Fault(depth, codes == code, lines, doubt))
            else:
                faults.append(Fault(depth, codes == code, lines, *_explain(form, depth, code)))
        if depth < deepest:
            from sparsense.tables.text.logs.split_lines import as_lines

            lines = Spans(*as_lines(*cells[layer.message]))
            empty |= lines.empty
    for fault in faults:
        empty &= ~fault.rows
    return Fields(columns, faults, doubts, empty)


def read_layer(
    layer: Layer,
    lines: Spans,
    wanted: Sequence[int],
    checked: Sequence[int] = (),
    *,
    all_json: bool = False,
) -> tuple[dict[int, Spans], Array]:
    """Run one format's kernel. Return the wanted fields by index, and each line's fault or 0."""
    spare = spare_room(lines)
    fields = {index: index for index in wanted}  # The kernel's number for each.
    if layer.title == forms.LOG_FORMAT:
        from sparsense.tables.text.logs import log_format, template

        compiled = log_format.compile_format(layer.log_format)
        fields = {index: compiled.fields[layer.names[index]] for index in wanted}
        distinct = sorted(set(fields.values()))
        steps = compiled.fixed, compiled.steps, compiled.required
        spans, codes = template.fields(*lines, spare, *steps, distinct)
    elif layer.title in _JSON_TITLES:
        from sparsense.tables.text import _json

        distinct = list(range(len(layer.names))) if all_json else sorted(fields)
        names = encoded([layer.names[index] for index in distinct])
        spans, codes = _json.fields(*lines, spare, names, all_json)
    else:
        from sparsense.tables.text.logs import fields as logs

        distinct, names = sorted(fields), encoded(layer.names)
        spans, codes = logs.fields(*lines, spare, _reader(layer), names, distinct, checked)
    found = dict(zip(distinct, spans, strict=False))
    return {index: Spans(lines.text, *found[field]) for index, field in fields.items()}, codes


def _reader(layer: Layer) -> int:
    from sparsense.tables.text.logs import fields as logs

    return {
        forms.ACCESS: logs.VHOST_ACCESS if "vhost" in layer.names else logs.ACCESS,
        forms.SYSLOG: logs.SYSLOG,
        forms.LEVELLED: logs.SYSLOG,
        forms.LOGFMT: logs.LOGFMT,
        forms.CRI: logs.CRI,
        forms.COMPOSE: logs.COMPOSE,
        forms.TIMESTAMPED: logs.TIMESTAMPED,
    }[layer.title]


def _doubt(layer: Layer, code: int) -> str | None:
    """Say what is doubtful about a line with this fault, or return None if it is unreadable."""
    if layer.title in _JSON_TITLES:
        from sparsense.tables.text._json import REPEATED_FIELD

        return (
            "gives one field two values, and the last is used" if code == REPEATED_FIELD else None
        )
    from sparsense.tables.text.logs.fields import DOUBTFUL

    if code == DOUBTFUL:
        return "starts with two addresses, and the first is used as the client (see --log-format)"
    return None


def _explain(form: NamedForm, depth: int, code: int) -> tuple[str, type[InputError]]:
    """Say why a line with this fault cannot be read."""
    layer, error = form.layers[depth], InputError
    if layer.title in _JSON_TITLES:
        from sparsense.tables.text import _json

        if code == _json.TOO_DEEP:
            return f"is nested more than {JSON_DEPTH} deep", LimitError
        if code == _json.NOT_A_VALUE:
            return "has a list or an object where a value should be", error
        reason = "is not one JSON object"
    elif code > 0:
        return explain_field(layer, code), error
    else:
        reason = f"is not a line of {layer.title}"
    if depth:
        telling = _TELLING_COLUMNS.get(form.layers[0].title, form.names[form.layers[0].message])
        reason += f" (a --where on {telling} can leave such lines out)"
    return reason, error


def explain_field(layer: Layer, code: int) -> str:
    """Say which field of a line has the wrong shape."""
    if layer.title != forms.LOG_FORMAT:
        name = forms.ACCESS_NAMES[code - 1]
        return f"has no {name} where {layer.title} has it (--log-format reads other formats)"
    from sparsense.tables.text.logs.log_format import compile_format

    fields = compile_format(layer.log_format).fields
    name = [name for name, field in fields.items() if field == code - 1][-1]
    return f"has no {name} where {layer.title} has it"
