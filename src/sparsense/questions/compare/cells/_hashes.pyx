"""Hashes cells by their values. These hashes are never stored, so they may change.

A number is hashed as its digits and its decimal places, and a time as seconds and nanoseconds. So a
typed column needs no spelling, and still gets the hashes that its cells would get as text.

Each function returns a row of hashes for each seed.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from sparsense._simd cimport for_avx2, use_avx2
from sparsense.fingerprints.time_rule cimport DAY, days_in, pair
from sparsense.fingerprints.value_rule cimport Rule, canonical, rule_of, scratch_size
from sparsense.questions.compare.cells._mixing cimport pair_hash, text_hash
from sparsense.questions.compare.cells._nested cimport Parser, take, value_hash
from sparsense.values.calendar cimport days_since_1970
from sparsense.values.spans cimport is_digit

import numpy as np


cpdef enum:  # What `hash_text` looks for in a cell. Any other cell is hashed as canonical text.
    NOTHING, NUMBERS, TIMES

cdef bint HAS_AVX2 = use_avx2()
cdef int64_t YEAR_0 = -62167219200LL, YEAR_10000 = 253402300800LL  # In seconds since 1970.


cdef struct Value:
    uint64_t word, small


cdef struct TextJob:
    const uint8_t* text
    const int32_t* starts
    const int32_t* stops
    const uint64_t* seeds
    uint64_t* hashes
    uint8_t* scratch
    int64_t rows
    Rule rule


cdef inline bint read_number(
    const uint8_t* text, int64_t size, uint8_t mark, Value* value
) noexcept nogil:
    """Read canonical text such as -12.5, if it has no more than 19 digits after leading zeros."""
    cdef bint negative = text[0] == c"-"
    cdef int64_t at, places = 0
    cdef uint64_t digits = 0
    if size <= negative or not is_digit(text[negative]) or not is_digit(text[size - 1]):
        return False
    if text[negative] == c"0" and size > negative + 1 and text[negative + 1] != mark:
        return False  # A code such as 007.
    for at in range(negative, size):
        if is_digit(text[at]) and digits < 1_000_000_000_000_000_000ULL:
            digits = 10 * digits + (text[at] - 48)
        elif text[at] == mark and not places:
            places = size - at - 1
        else:
            return False
    value[0] = Value(digits, 2 * places + negative)
    return True


cdef inline bint read_time(const uint8_t* text, int64_t size, Value* value) noexcept nogil:
    """Read canonical text such as 2025-06-02 or 2025-06-02 10:15:00.25, to nanoseconds.

    It must accept no other spelling, or cells that the rule keeps apart would get one hash.
    """
    if not (size == 10 or size == 19 or 21 <= size <= 29) or text[4] != c"-" or text[7] != c"-":
        return False
    cdef int year = 100 * pair(text, 99) + pair(text + 2, 99)
    cdef int month = pair(text + 5, 12), day = pair(text + 8, 31)
    cdef int64_t at, second = 0, nanoseconds = 0
    if year < 0 or month < 1 or not 0 < day <= days_in(year, month):
        return False
    if size > 10:
        second = 3600 * pair(text + 11, 23) + 60 * pair(text + 14, 59) + pair(text + 17, 59)
        if second < 0 or text[10] != c" " or text[13] != c":" or text[16] != c":":
            return False
    if size > 19:
        for at in range(20, 29):
            if text[19] != c"." or at < size and not is_digit(text[at]):
                return False
            nanoseconds = 10 * nanoseconds + (text[at] - 48 if at < size else 0)
    value[0] = Value(DAY * days_since_1970(year, month, day) + second, nanoseconds)
    return True


cdef inline void hash_text_rows(TextJob job, int64_t lanes, int parse_as) noexcept nogil:
    cdef const uint8_t* text
    cdef int64_t row, size, lane
    cdef Value value
    cdef bint found
    for row in range(job.rows):
        size = job.stops[row] - job.starts[row]
        text = canonical(job.text + job.starts[row], size, &job.rule, job.scratch, &size)
        if parse_as == NUMBERS:
            found = read_number(text, size, job.rule.mark, &value)
        else:
            found = parse_as == TIMES and read_time(text, size, &value)
        for lane in range(lanes):
            job.hashes[lane * job.rows + row] = (
                pair_hash(value.word, value.small, job.seeds[lane])
                if found
                else text_hash(text, size, job.seeds[lane])
            )


cdef for_avx2 hash_text_rows_avx2(TextJob job, int64_t lanes, int parse_as) noexcept nogil:
    """The commonest case gets a loop of its own, with every step inlined."""
    if lanes == 1 and parse_as == NOTHING:
        hash_text_rows(job, 1, NOTHING)
    else:
        hash_text_rows(job, lanes, parse_as)


def hash_text(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, value_rule,
    int parse_as, const uint64_t[::1] seeds,
):
    """Hash cells of text, so that those with the same canonical text get the same hash."""
    cdef uint8_t[::1] scratch = np.zeros(scratch_size(text, starts, stops), np.uint8)
    result = np.empty((seeds.shape[0], starts.shape[0]), np.uint64)
    cdef uint64_t[:, ::1] hashes = result
    cdef TextJob job
    job.text, job.starts, job.stops, job.rows = &text[0], &starts[0], &stops[0], starts.shape[0]
    job.seeds, job.hashes, job.scratch = &seeds[0], &hashes[0, 0], &scratch[0]
    job.rule = rule_of(value_rule)
    with nogil:
        if HAS_AVX2:
            hash_text_rows_avx2(job, seeds.shape[0], parse_as)
        else:
            hash_text_rows(job, seeds.shape[0], parse_as)
    return result


def hash_nested(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops,
    const uint64_t[::1] seeds, *, bint arrays, bint by_value, bint booleans,
):
    """Hash JSON by its values, and whatever is malformed as text.

    With ``arrays``, a cell in braces is a PostgreSQL array. The other flags are the `Parser`'s.
    """
    cdef uint8_t[:, ::1] room = np.zeros((2, scratch_size(text, starts, stops) + 1), np.uint8)
    result = np.empty((seeds.shape[0], starts.shape[0]), np.uint64)
    cdef uint64_t[:, ::1] hashes = result
    cdef const uint8_t* cell
    cdef int64_t row, size, lane
    cdef Parser parser
    with nogil:
        for lane in range(seeds.shape[0]):
            for row in range(starts.shape[0]):
                cell, size = &text[starts[row]], stops[row] - starts[row]
                parser = Parser(
                    cell, cell + size, &room[0, 1], &room[1, 0], seeds[lane], by_value, booleans,
                    arrays and cell[0] == c"{", False,
                )
                hashes[lane, row] = value_hash(&parser, 0)
                if take(&parser, c",") or parser.at < parser.end or parser.failed:
                    hashes[lane, row] = text_hash(cell, size, ~seeds[lane])
    return result


def hash_numbers(const int64_t[::1] units, int places, const uint64_t[::1] seeds):
    """Hash numbers that are given in units of their last decimal place."""
    result = np.empty((seeds.shape[0], units.shape[0]), np.uint64)
    cdef uint64_t[:, ::1] hashes = result
    cdef uint64_t digits, seed
    cdef int64_t row, lane, kept
    with nogil:
        for lane in range(seeds.shape[0]):
            seed = seeds[lane]
            for row in range(units.shape[0]):
                digits = -<uint64_t>units[row] if units[row] < 0 else <uint64_t>units[row]
                kept = places
                while kept and digits % 10 == 0:
                    digits, kept = digits // 10, kept - 1
                hashes[lane, row] = pair_hash(digits, 2 * kept + (units[row] < 0), seed)
    return result


cdef inline void hash_ticks(
    const int64_t* ticks, int64_t rows, int64_t per_second, uint64_t seed, uint64_t* hashes,
    uint8_t* fits,
) noexcept nogil:
    cdef int64_t row, seconds, rest
    for row in range(rows):
        seconds, rest = ticks[row] // per_second, ticks[row] % per_second
        if rest < 0:
            seconds, rest = seconds - 1, rest + per_second
        hashes[row] = pair_hash(seconds, rest * (1_000_000_000 // per_second), seed)
        fits[row] = (YEAR_0 <= seconds) & (seconds < YEAR_10000)


def hash_times(const int64_t[::1] ticks, int64_t per_second, const uint64_t[::1] seeds):
    """Hash ticks since 1970. Also say which are in the years 0 to 9999, where the hash holds."""
    cdef int64_t lane, rows = ticks.shape[0]
    result, fitting = np.empty((seeds.shape[0], rows), np.uint64), np.empty(rows, np.bool_)
    cdef uint64_t[:, ::1] hashes = result
    cdef uint8_t[::1] fits = fitting.view(np.uint8)
    if per_second < 1:
        raise ValueError("a second has at least one tick")
    with nogil:
        for lane in range(seeds.shape[0]):
            if per_second == 1_000_000:  # The commonest unit. Dividing by a constant is quicker.
                hash_ticks(&ticks[0], rows, 1_000_000, seeds[lane], &hashes[lane, 0], &fits[0])
            else:
                hash_ticks(&ticks[0], rows, per_second, seeds[lane], &hashes[lane, 0], &fits[0])
    return result, fitting


def add_hashes(
    uint64_t[:, ::1] sums, const uint64_t[:, ::1] hashes, const int32_t[::1] codes, uint64_t weight
):
    """Add each row's first hash to ``sums[0]``, and ``weight`` times its last to ``sums[1]``.

    Row i has the hashes in column ``codes[i]``, or in column i if ``codes`` is None.
    """
    cdef int64_t row, rows = sums.shape[1], count = hashes.shape[1]
    cdef bint coded = codes is not None
    if sums.shape[0] != 2 or not hashes.shape[0] or rows != (codes.shape[0] if coded else count):
        raise ValueError("the hashes do not fit the rows")
    cdef uint64_t* plain = &sums[0, 0]
    cdef uint64_t* weighted = &sums[1, 0]
    cdef const uint64_t* first = &hashes[0, 0]
    cdef const uint64_t* last = &hashes[hashes.shape[0] - 1, 0]
    cdef int64_t code
    with nogil:
        for row in range(rows):
            code = codes[row] if coded else row
            if not 0 <= code < count:
                raise ValueError("a code is not in its dictionary")
            plain[row] += first[code]
            weighted[row] += weight * last[code]
