"""Reads any input through its source, as rows of text."""

import csv
import io
import zipfile

from sparsense.tables.sources.finding import as_sources
from sparsense.tables.text.workbook import sheet_as_csv
from sparsense.values.spelling import spell_column


def rows_of(thing, sheet=None, **choice):
    """Return the header and the rows of each table inside, one after another."""
    rows = []
    for source in as_sources(thing, **choice):
        for content in source.contents():
            if content.kind == "typed":
                rows.append(content.table.names)
                for _, columns in content.table.batches(range(len(content.table.names))):
                    texts = [spell_column(column).to_list() for column in columns]
                    rows += map(list, zip(*texts, strict=True))
            else:
                workbook = content.kind == "workbook"
                file = sheet_as_csv(content, sheet, lambda _: None) if workbook else content.file
                rows += csv.reader(io.StringIO(file.read().decode(), newline=""))
    return rows


def batches_of(thing, wanted, **choice):
    """Yield the batches of a source's one typed table."""
    (source,) = as_sources(thing, **choice)
    for content in source.contents():
        yield from content.table.batches(wanted)


def source_types_of(thing, **choice):
    """Return what each column's type is called where it comes from."""
    (source,) = as_sources(thing, **choice)
    table = next(source.contents()).table
    return [table.source_type(index) for index in range(len(table.names))]


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()
