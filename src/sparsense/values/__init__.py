"""Columns of values and their one spelling as text, shared by the reader and the sketches.

Start at `columns`, which has the types that a table's column can have.

- Text: `cells` points into a file's block, and `texts` holds strings end to end. `text_words` turns
  text keys into the 64-bit words that sketches measure.
- Numbers: `numbers` parses them, and `amounts` and `wide` hold them exactly.
- Typed values: `arrow` views them in NumPy, and `spelling` writes them as text.
- `dates` reads times, `networks` addresses, and `dictionaries` finds a block's distinct values.
- `provenance` records what a reading left out or guessed.
"""
