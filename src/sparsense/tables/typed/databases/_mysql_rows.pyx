"""Cuts the rows of a MySQL result, as the server's text protocol sends them.

Each row is a packet: three bytes of length, a sequence number, and the cells. Each cell is its
length and then its text. A length below 251 takes one byte; 251 is a null; and 252, 253 and 254
say that the length is in the next 2, 3 or 8 bytes.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    HEADER = 4
    LONGEST_PACKET = 0xFFFFFF
    NULL_CELL = 251
    END_OR_ERROR = 254


def whole_rows(const uint8_t[::1] received, int sequence):
    """Return the cells of the leading row packets, how many those are, and how many bytes.

    It stops at a packet that is incomplete, continued in another, out of sequence or not a row.
    """
    cdef int64_t at = 0, rows = 0, filled = 0, length, size = received.shape[0]
    cells = np.empty(size, np.uint8)
    cdef uint8_t[::1] out = cells
    with nogil:
        while at + HEADER < size:
            length = received[at] | received[at + 1] << 8 | received[at + 2] << 16
            if length == 0 or length == LONGEST_PACKET or at + HEADER + length > size:
                break
            if received[at + 3] != (sequence + rows) & 255 or received[at + 4] >= END_OR_ERROR:
                break
            memcpy(&out[filled], &received[at + HEADER], length)
            at, filled, rows = at + HEADER + length, filled + length, rows + 1
    return cells[:filled], rows, at


def cut_cells(const uint8_t[::1] cells, int64_t rows, int64_t columns):
    """Return each cell's start and length, by column and row. A null has the length -1.

    Return None unless the bytes are exactly that many cells.
    """
    cuts = np.empty((2, columns, rows), np.int64)
    cdef int64_t[:, :, ::1] out = cuts
    cdef int64_t at = 0, size = cells.shape[0], row, column, width, place
    cdef uint64_t length
    for row in range(rows):
        for column in range(columns):
            if at >= size:
                return None
            length, at = cells[at], at + 1
            if length == NULL_CELL:
                out[0, column, row], out[1, column, row] = at, -1
                continue
            if length > NULL_CELL:
                width = 2 if length == 252 else 3 if length == 253 else 8
                if at + width > size:
                    return None
                length = 0
                for place in range(width):
                    length |= <uint64_t>cells[at + place] << 8 * place
                at += width
            if length > <uint64_t>(size - at):
                return None
            out[0, column, row], out[1, column, row] = at, length
            at += length
    return cuts if at == size else None
