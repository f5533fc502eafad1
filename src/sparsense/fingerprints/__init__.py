"""Power sums of a table's rows, from which the rows that differ come back."""
