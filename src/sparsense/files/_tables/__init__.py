"""Reads tables as people save them, in bounded memory. docs/input-files.md gives the rules.

Text passes through `sources` (unpack), `encoding` (to UTF-8), `delimited` or `json_lines` (to
cells), `sniffing` (which cells), `decimals` (to numbers) and `batches` (to checked keys and
weights). `text` joins those steps, and `reading` chooses between it, `parquet` and `workbook`.
"""
