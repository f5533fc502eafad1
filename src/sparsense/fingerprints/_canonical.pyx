"""The hashes and key words that fingerprints store, made from each cell's canonical text."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from sparsense.fingerprints.value_rule cimport Rule, canonical, rule_of, scratch_size
from sparsense.values.key_word cimport key_word
from sparsense.values.xxh64 cimport xxh64

import numpy as np


cdef enum:
    BETWEEN_PARTS = 0xFE


cdef struct KeyPart:  # It points into a column's `Spans`.
    const uint8_t* text
    const int32_t* starts
    const int32_t* stops
    Rule rule


def chain_hashes(
    const uint8_t[::1] text, const int32_t[::1] starts, const int32_t[::1] stops, value_rule,
    uint64_t[::1] hashes,
):
    """Replace each row's hash by the XXH64 of its canonical cell, with the old hash as the seed."""
    cdef uint8_t[::1] scratch = np.zeros(scratch_size(text, starts, stops), np.uint8)
    cdef Rule rule = rule_of(value_rule)
    cdef const uint8_t* value
    cdef int64_t row, size
    if hashes.shape[0] != starts.shape[0]:
        raise ValueError("the columns differ in length")
    with nogil:
        for row in range(starts.shape[0]):
            size = stops[row] - starts[row]
            value = canonical(&text[starts[row]], size, &rule, &scratch[0], &size)
            hashes[row] = xxh64(value, size, hashes[row])


cdef inline int64_t join_key(
    const KeyPart* parts, int64_t count, int64_t row, uint8_t* key
) noexcept nogil:
    """Write a row's canonical cells end to end, with a separator, and return the length."""
    cdef const KeyPart* part
    cdef const uint8_t* value
    cdef int64_t index, size, end = 0
    for index in range(count):
        part = parts + index
        size = part.stops[row] - part.starts[row]
        value = canonical(part.text + part.starts[row], size, &part.rule, key + end, &size)
        if value != key + end:
            memcpy(key + end, value, size)
        key[end + size] = BETWEEN_PARTS
        end += size + 1
    return end - 1


def pack_keys(list columns, list rules):
    """Return the word of each row's canonical cells, joined. They may be of any length."""
    cdef int64_t count = len(columns), rows = len(columns[0].starts), room = 0, index, row
    result = np.empty(rows, np.uint64)
    cdef uint64_t[::1] words = result
    cdef uint8_t[::1] key
    cdef const uint8_t[::1] text
    cdef const int32_t[::1] starts, stops
    cdef KeyPart* parts = <KeyPart*>PyMem_Malloc(count * sizeof(KeyPart))
    if parts == NULL:
        raise MemoryError
    try:
        for index, ((text, starts, stops), rule) in enumerate(zip(columns, rules, strict=True)):
            if starts.shape[0] != rows:
                raise ValueError("the columns differ in length")
            room += scratch_size(text, starts, stops) + 1
            parts[index].text, parts[index].rule = &text[0], rule_of(rule)
            parts[index].starts, parts[index].stops = &starts[0], &stops[0]
        key = np.zeros(room, np.uint8)
        with nogil:
            for row in range(rows):
                words[row] = key_word(&key[0], join_key(parts, count, row, &key[0]), room)
    finally:
        PyMem_Free(parts)
    return result
