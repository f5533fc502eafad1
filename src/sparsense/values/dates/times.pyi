from sparsense._typing import Array, Bytes, Ints

TIME: int
YEARLESS: int
EARLY: int
NOT_A_TIME: int
TWO_WAYS: int
ZONE_NAME: int
UNIVERSAL: int
LOCAL: int
DATE_ONLY: int
REPEATED: int
UNSAID: int
DAY_FIRST: int
MONTH_FIRST: int
YEAR_FIRST: int

def instants(
    text: Bytes, starts: Array, stops: Array, order: int, year: int
) -> tuple[Ints, Ints, Bytes, Ints]: ...
def spell(seconds: Ints, kinds: Bytes, length: int) -> tuple[Bytes, Array, Array]: ...
