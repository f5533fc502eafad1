"""Chooses how to read a text table, from its first lines and the columns that are asked for."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sparsense.errors import InputError
from sparsense.tables.audit import Audit
from sparsense.tables.partitions import partitions_in
from sparsense.tables.query.columns import absent_from, needs_key, plain_name, split_suffix
from sparsense.tables.query.options import TableOptions
from sparsense.tables.text import forms
from sparsense.tables.text._delimited import ONE_COLUMN, WHITESPACE, WHOLE_LINE
from sparsense.tables.text.detect import json_files, logs
from sparsense.tables.text.detect.delimiters import (
    Sample,
    choose_sample,
    first_lines,
    take_sample,
)
from sparsense.tables.text.detect.header import Wanted, first_full_row, named_columns
from sparsense.tables.text.detect.layout import CellChecks, Sniffer, TextLayout, first_rows
from sparsense.tables.text.forms import Layer, NamedForm
from sparsense.tables.text.rows import after_lines
from sparsense.values.cells import quoted

_TABULAR = (".csv", ".tsv")


class Detected(NamedTuple):
    """A table's layout, which is None if it has no row yet, and its format if that names fields."""

    layout: TextLayout | None
    named: NamedForm | None = None


@dataclasses.dataclass(frozen=True)
class Chooser:
    """Judges one file.

    ``typed`` says that it was written from a workbook, ``whole`` that all columns are wanted, and
    ``glance`` that they are only to be shown. With ``patient``, a JSON or logfmt field that is not
    in the first block may yet come later.
    """

    name: str
    suffix: str
    options: TableOptions
    audit: Audit
    typed: bool = False
    whole: bool = False
    glance: bool = False
    patient: bool = False

    @property
    def _names(self) -> list[str]:
        """The columns that are asked for by name."""
        return named_columns(self.options)

    @property
    def _has_numbers(self) -> bool:
        """Whether any column is asked for by number."""
        return len(self._names) < len(self.options.columns)

    def choose(self, data: bytes, *, final: bool) -> Detected:
        """Judge whole lines. Unless ``final``, they may end before the first row does."""
        try:
            return self._choose(data, final=final)
        except InputError:
            options = _without_columns(self.options, partitions_in(self.name))
            if options == self.options:
                raise
        # The file lacks a name that a partition folder above it has.
        shown = self.glance or not (self.whole or options.columns)
        chooser = dataclasses.replace(
            self, options=options, whole=self.whole or shown, glance=shown
        )
        choice = chooser._choose(data, final=final)
        if choice.layout and choice.layout.header_is_guess and not self.whole:
            self.audit.note(
                f"{self.name}: its first row is taken as the header. "
                "Give --header to agree, or --no-header to count it.",
                doubt="a first row that may be data was taken as the header",
            )
        return choice

    def _choose(self, data: bytes, *, final: bool) -> Detected:
        if self.typed:
            return Detected(self._plain_layout(data))
        runtime = logs.container_runtime(data)
        if runtime is not None:
            data = logs.with_lines_joined(data, runtime, final=final)
            if not data.strip():
                return Detected(None)
        layout, named = self._choose_for_text(data)
        if named and (flag := self.options.as_flags(["header"])):
            self.audit.note(
                f"{self.name}: {flag} has no effect on {named.title}. "
                "--skip-lines leaves lines out."
            )
        if layout and runtime is not None:
            layout = layout._replace(runtime=runtime, skip=0, titles=0, header=None)
        return Detected(layout, named)

    def _choose_for_text(self, data: bytes) -> Detected:
        options = self.options
        if options.log_format is not None:
            from sparsense.tables.text.detect.given_format import given_form

            return self._log_choice(data, given_form(data, options.log_format, self.name))
        if options.columns or self.whole or options.weight or options.minus:
            for recognise in (self._as_json, self._as_directive_log, self._as_log):
                if choice := recognise(data):
                    return choice
        return Detected(self._plain_layout(data))

    def _as_json(self, data: bytes) -> Detected | None:
        if self.options.delimiter is not None:
            return None
        every_field = self.whole and not self.glance
        named = json_files.json_form(data, self.suffix, self.options.columns, whole=every_field)
        if named is None:
            return None
        if self.glance:
            named = NamedForm([Layer(forms.JSON, json_files.only_leaves(named.names))])
        wrapped = logs.docker_form(named, data, self._names)
        if self.glance or absent_from(named.names, self._names):
            named = wrapped
        return Detected(TextLayout(WHOLE_LINE), self._with_rare_fields(named, data))

    def _as_directive_log(self, data: bytes) -> Detected | None:
        if (named := logs.directive_form(data)) is None:
            return None
        body = [line for line in first_lines(data).splitlines() if line[:1] not in b"#"]
        tabs = named.title == forms.ZEEK or (bool(body) and b"\t" in body[0])
        delimiter = self.options.delimiter or ("\t" if tabs else WHITESPACE)
        return Detected(TextLayout(delimiter, example=tuple(named.names)), named)

    def _as_log(self, data: bytes) -> Detected | None:
        if self.suffix in _TABULAR or self.options.delimiter not in (None, WHITESPACE):
            return None
        if (named := logs.log_form(data, self._names)) is None:
            return None
        has_access_log = named.layers[-1].title == forms.ACCESS
        if (
            self.whole
            and not (self.glance or self._names or has_access_log)
            and logs.could_be_table(named.layers[0], logs.log_lines(data))
        ):
            return None  # Whole rows keep their numbered cells, unless a field is named.
        named = self._with_rare_fields(self._without_needless_layer(named), data)
        if not named.certain and absent_from(named.names, self._names):
            return None
        if self._has_numbers and not self._names and not self.whole:
            # Numbers mean the cells that the likeliest delimiter gives, as in any table.
            layout = self._plain_layout(data)
            if layout and layout.delimiter == WHITESPACE:
                layout = layout._replace(checks=_cell_checks(take_sample(data, WHITESPACE), named))
            return Detected(layout)
        if has_access_log:
            self._check_referrer(data)
        return self._log_choice(data, named)

    def _log_choice(self, data: bytes, named: NamedForm) -> Detected:
        """A log's lines are only cut into cells if some column is asked for by number."""
        if not self._has_numbers or named.layers[0].title == forms.DOCKER:
            return Detected(TextLayout(WHOLE_LINE), named)
        sample = take_sample(data, self.options.delimiter or WHITESPACE)
        layout = TextLayout(
            sample.delimiter,
            example=max((tuple(row.cells) for row in sample.rows), key=len, default=()),
            first_rows=first_rows(sample),
            checks=_cell_checks(sample, named),
        )
        return Detected(layout, named)

    def _without_needless_layer(self, named: NamedForm) -> NamedForm:
        """Whole rows are whole without the fields of their messages, which not all may have."""
        if not self.whole or self.glance or named.layers[-1].title in forms.WRAPPER_NAMES:
            return named
        inner_names = named.names[-len(named.layers[-1].names) :]
        if len(named.layers) == 1 or absent_from(inner_names, self._names) != self._names:
            return named
        return NamedForm(named.layers[:-1], named.certain)

    def _with_rare_fields(self, named: NamedForm, data: bytes) -> NamedForm:
        """Add the JSON or logfmt fields that are asked for, but are not in the first lines."""
        *wrappers, inner = named.layers
        if inner.title not in (forms.JSON, forms.LOGFMT):
            return named
        unseen = json_files.unseen_fields([*named.names, *partitions_in(self.name)], self._names)
        if not (self.patient and named.certain):
            unseen = [name for name in unseen if _occurs(name, inner.title, data)]
        layers = [*wrappers, Layer(inner.title, inner.names + unseen)]
        return NamedForm(layers, named.certain, unseen=unseen)

    def _check_referrer(self, data: bytes) -> None:
        asked = {plain_name(split_suffix(name)[0]) for name in self._names}
        if asked & {"referrer", "agent"} and (example := logs.misplaced_referrer(data)):
            self.audit.note(
                f"{self.name}: {quoted(example[1:-1])} stands where Combined Log Format has the "
                "referrer, so the referrer and agent may be other fields. Give --log-format.",
                doubt="the referrer and agent may be other fields",
            )

    def _plain_layout(self, data: bytes) -> TextLayout | None:
        options = self.options
        if options.columns or self.whole:
            return Sniffer(self.name, self.suffix, options, self.audit).layout(data)
        if options.key or options.extract or options.where:
            if self.suffix in _TABULAR and (layout := self._layout_if_headed(data)):
                return layout
        elif options.weight is not None or options.minus or self.typed:
            sample, _ = choose_sample(data, self.suffix, options.decimal)
            if not self.typed or any(row.filled > 1 for row in sample.rows):
                raise needs_key(self.name, first_full_row(sample).cells if sample.rows else [])
        if not options.key and options.header is None and (self.typed or self.suffix in _TABULAR):
            self.audit.note(
                f"{self.name}: without --key each whole line is a key, and so is a header"
            )
        blank = after_lines(data[: len(data) - len(data.lstrip())], len(data))[1]
        skip = blank + 1 if options.header else 0
        return TextLayout(ONE_COLUMN if self.typed else WHOLE_LINE, skip=skip)

    def _layout_if_headed(self, data: bytes) -> TextLayout | None:
        """Only the whole line is wanted. But a header is no data, and may name a column 0."""
        bare = TableOptions(delimiter=self.options.delimiter, header=self.options.header)
        try:
            layout = Sniffer(self.name, self.suffix, bare, Audit(), Wanted.LINES).layout(data)
        except InputError:
            return None
        return layout if layout and layout.header else None


def _without_columns(options: TableOptions, names: Collection[str]) -> TableOptions:
    """Return the options less all that they ask of some columns."""

    def stays(column: str) -> bool:
        return split_suffix(column)[0] not in names

    def conditions(flag: str) -> tuple[str, ...]:
        pairs = zip(getattr(options, flag), options.conditions(flag), strict=False)
        return tuple(text for text, condition in pairs if stays(condition.column))

    if all(map(stays, options.columns)):
        return options
    return dataclasses.replace(
        options,
        key=tuple(filter(stays, options.key)),
        weight=options.weight if stays(options.weight or "") else None,
        minus=tuple(filter(stays, options.minus)),
        extract=tuple((source if stays(source) else "0", rule) for source, rule in options.extract),
        where=conditions("where"),
        negate_where=conditions("negate_where"),
        old_where=conditions("old_where"),
        new_where=conditions("new_where"),
    )


def _occurs(name: str, title: str, data: bytes) -> bool:
    """Say whether a field's name is anywhere in a block."""
    if title == forms.LOGFMT:
        return f" {name}=".encode(errors="replace") in data
    return json_files.has_key(name, data)


def _cell_checks(sample: Sample, named: NamedForm) -> CellChecks | None:
    """A list such as nginx's ``0.004, 0.500`` is two cells, and moves all that come after it."""
    title = named.layers[-1].title
    if title not in (forms.ACCESS, forms.LOG_FORMAT) or not sample.rows:
        return None
    counts = Counter(row.width for row in sample.rows)
    width = max(counts, key=lambda width: (counts[width], -width))
    if title == forms.LOG_FORMAT:
        return CellChecks(1, width)
    places = sorted(at for row in sample.rows if (at := _bracket_at(row.cells)) is not None)
    time_cell = places[len(places) // 2] if places else 0
    # The request, the status, the size, the referrer and the agent follow the time.
    return CellChecks(time_cell + 6, width, time_cell)


def _bracket_at(cells: Sequence[str]) -> int | None:
    return next((at for at, cell in enumerate(cells) if cell.startswith("[")), None)
