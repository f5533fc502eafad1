"""A sketch's `update` method, compiled so that one event takes a few dozen nanoseconds.

An event is one key with one weight. It is only checked and buffered, and the buffer is added to the
counters as one batch. Columns, and any event that might be refused, go to the general path in
Python, which also words the errors.
"""

cimport cython
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.long cimport PyLong_AsLongLongAndOverflow, PyLong_AsUnsignedLongLongMask
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_Check
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

import sys

import numpy as np

from sparsense._limits import KEY_BYTES

cdef enum:
    # The buffer is added to the counters at this size. A larger one is quicker for each event, but
    # makes the one call that empties it slower.
    _MOST_EVENTS = 1 << 14
    _MOST_BYTES = 1 << 20

cdef Py_ssize_t _KEY_BYTES = KEY_BYTES
# A full buffer of such weights is negligible beside the largest total that a sketch takes. So
# adding them later cannot fail. A larger weight takes the slow path, which checks the total at
# once.
cdef double _LARGEST_WEIGHT = 1e200
cdef frozenset _NUMPY_INTEGERS = frozenset(np.dtype(code).type for code in "bBhHiIlLqQ")


cdef object _plain_weight(weight):
    """Return an int, float or Decimal that is sure to be accepted later, or None."""
    cdef int overflow
    if type(weight) is int:
        PyLong_AsLongLongAndOverflow(weight, &overflow)
        return None if overflow else weight
    if PyFloat_Check(weight):
        return weight if fabs(PyFloat_AS_DOUBLE(weight)) <= _LARGEST_WEIGHT else None
    if type(weight) in _NUMPY_INTEGERS or type(weight) is bool:
        return _plain_weight(int(weight))
    if type(weight) is np.float32:
        return _plain_weight(float(weight))
    if type(weight) is getattr(sys.modules.get("decimal"), "Decimal", None):
        return weight if weight.is_finite() and weight.adjusted() < 18 else None
    return None


@cython.auto_pickle(False)
cdef class EventBuffer:
    """Single events that were checked, and wait to be added as one batch.

    This is the base class of `LinearSketch`, which supplies two methods: `_update_columns`, the
    general path, and `_make_room`, which empties the buffer through `_waiting` and `_forget`.

    The GIL keeps the two lists in step: no Python code runs between the appends.
    """

    cdef list keys, weights
    cdef Py_ssize_t text_bytes
    cdef bint takes_text
    cdef object lowest, highest

    def __cinit__(self):
        self.keys, self.weights = [], []
        self.lowest, self.highest = 0, -1  # No key is in range until `_accept` is called.

    def _accept(self, key_range):
        """Take integer keys in this range, or text if it is None."""
        self.takes_text = key_range is None
        if not self.takes_text:
            self.lowest, self.highest = key_range.start, key_range.stop - 1

    cdef object plain_key(self, key):
        """Return a str or int that is sure to be accepted later, or None."""
        cdef Py_ssize_t length
        if self.takes_text and PyUnicode_Check(key):
            try:
                PyUnicode_AsUTF8AndSize(key, &length)
            except UnicodeError:
                return None
            self.text_bytes += length
            return key if length <= _KEY_BYTES else None
        if type(key) is not int:
            if type(key) in _NUMPY_INTEGERS:
                return self.plain_key(int(key))
            return self.other_text(key) if self.takes_text else None
        if self.takes_text:
            return str(key) if key.bit_length() <= 128 else None
        return key if self.lowest <= key <= self.highest else None

    cdef object other_text(self, key):
        """Return bytes or a UUID as a str, or None for anything else."""
        if type(key) is bytes or type(key) is bytearray:
            try:
                return self.plain_key(key.decode())
            except UnicodeError:
                return None
        return str(key) if type(key) is getattr(sys.modules.get("uuid"), "UUID", None) else None

    def update(self, keys, weights=1, *, threads=None):
        """Add weights to keys. A negative weight is a deletion or a refund.

        One event a call is quick: it is checked at once, and every later read sees it.

        Parameters
        ----------
        keys
            A NumPy, Arrow, pandas or polars column, a list, or one key. Keys may repeat. A sketch
            of text also takes integers, UUIDs, dates and times, and a frame whose columns together
            make the key. They are spelled as the commands spell them.
        weights
            One real number for each key, or one for all. Integers, ``Decimal`` and Arrow decimals
            are summed without rounding while their absolute sum, in their smallest unit, is below
            2^53.
        threads
            How many threads a large batch may use; by default one a core, or
            ``SPARSENSE_NUM_THREADS``. The result does not depend on it.

        Raises
        ------
        InputError
            For a missing, float or out-of-range key, a weight that is not finite, or columns of
            unequal length. The sketch is then unchanged.
        """
        key = weight = None
        if threads is None or (type(threads) is int and threads > 0):
            key = self.plain_key(keys)
        if key is not None:
            weight = _plain_weight(weights)
        if weight is None:
            self._update_columns(keys, weights, threads)
            return
        self.keys.append(key)
        self.weights.append(weight)
        if len(self.keys) >= _MOST_EVENTS or self.text_bytes >= _MOST_BYTES:
            self._make_room()

    def _waiting(self):
        """Return the keys and the weights that wait, or None. Integer keys come as uint64."""
        cdef Py_ssize_t row, count = len(self.keys)
        if not count:
            return None
        if self.takes_text:
            return self.keys[:count], self.weights[:count]
        words = np.empty(count, np.uint64)
        cdef uint64_t[::1] out = words
        for row in range(min(count, len(self.keys))):
            out[row] = PyLong_AsUnsignedLongLongMask(self.keys[row])
        return words, self.weights[:count]

    def _forget(self, Py_ssize_t count):
        """Drop the oldest events. The caller's copies keep them alive, so no finaliser runs."""
        del self.keys[:count]
        del self.weights[:count]
        self.text_bytes = 0


def plain_numbers(list values):
    """Return an array if all are floats, or all are Python integers within int64, or else None."""
    cdef tuple items = tuple(values)
    cdef Py_ssize_t row
    cdef int overflow
    cdef double[::1] floats
    cdef int64_t[::1] integers
    if items and PyFloat_Check(items[0]):
        floats = array = np.empty(len(items))
        for row in range(len(items)):
            if not PyFloat_Check(items[row]):
                return None
            floats[row] = PyFloat_AS_DOUBLE(items[row])
        return array
    integers = array = np.empty(len(items), np.int64)
    for row in range(len(items)):
        if type(items[row]) is not int:
            return None
        integers[row] = PyLong_AsLongLongAndOverflow(items[row], &overflow)
        if overflow:
            return None
    return array
