"""Prony's method for one bucket: from power sums to the points that they were taken at.

Sums of value·x^j over a few points x obey a linear recurrence. `recurrence` finds its polynomial,
and that polynomial's roots are the points.
"""

from libc.stdint cimport uint64_t

from sparsense.fingerprints._field cimport (
    PRIME, Wide, add_product, inverse, minus, plus, power, reduce_wide, times
)


cdef extern from *:
    const uint64_t ROOT_OF_MINUS_ONE "0x1FDD1BB873DC8195ULL"


cdef enum:
    CAPACITY = 4  # The keys that a bucket can give back.
    MAX_SHIFTS = 64  # A shift fails to separate two roots one time in four, so these are enough.


cdef struct Polynomial:
    int degree  # -1 for zero.
    uint64_t terms[2 * CAPACITY + 1]  # The constant comes first.


cdef inline Polynomial constant(uint64_t value) noexcept nogil:
    cdef Polynomial f
    cdef int j
    for j in range(2 * CAPACITY + 1):
        f.terms[j] = 0
    f.degree, f.terms[0] = (0 if value else -1), value
    return f


cdef inline Polynomial recurrence(const uint64_t* sums) noexcept nogil:
    """Find the shortest recurrence by Berlekamp-Massey, scaled so that nothing is divided."""
    cdef Polynomial now = constant(1), before = constant(1), kept
    cdef uint64_t discrepancy, last_discrepancy = 1
    cdef int n, j, length = 0, gap = 1
    cdef Wide total
    for n in range(2 * CAPACITY):
        total = Wide(0, 0, 0)
        for j in range(length + 1):
            add_product(&total, now.terms[j], sums[n - j])
        discrepancy = reduce_wide(total)
        if discrepancy:
            kept = now
            for j in range(n + 2):
                now.terms[j] = times(now.terms[j], last_discrepancy)
                if j >= gap:
                    now.terms[j] = minus(now.terms[j], times(discrepancy, before.terms[j - gap]))
            if 2 * length <= n:
                length, before, gap = n + 1 - length, kept, 0
                last_discrepancy = discrepancy
        gap += 1
    kept = constant(0)
    kept.degree = length
    for j in range(length + 1):
        kept.terms[j] = now.terms[length - j]
    return kept


cdef inline void trim(Polynomial* f) noexcept nogil:
    while f.degree >= 0 and f.terms[f.degree] == 0:
        f.degree -= 1


cdef inline Polynomial common_factor(Polynomial f, Polynomial g) noexcept nogil:
    """Euclid's algorithm, up to a constant factor."""
    cdef uint64_t lead
    cdef int j, gap
    trim(&g)
    while g.degree >= 0:
        while f.degree >= g.degree:
            lead, gap = f.terms[f.degree], f.degree - g.degree
            for j in range(f.degree + 1):
                f.terms[j] = times(f.terms[j], g.terms[g.degree])
                if j >= gap:
                    f.terms[j] = minus(f.terms[j], times(lead, g.terms[j - gap]))
            trim(&f)
        f, g = g, f
    return f


cdef inline void square(uint64_t* w, const uint64_t* remainders, int degree) noexcept nogil:
    """Square w modulo f. Row i of ``remainders`` is z^(degree + i) modulo f."""
    cdef Wide totals[2 * CAPACITY - 1]
    cdef uint64_t high
    cdef int i, j
    for i in range(2 * degree - 1):
        totals[i] = Wide(0, 0, 0)
    for i in range(degree):
        add_product(&totals[2 * i], w[i], w[i])
        for j in range(i):
            add_product(&totals[i + j], plus(w[i], w[i]), w[j])
    for i in range(degree - 1):
        high = reduce_wide(totals[degree + i])
        for j in range(degree):
            add_product(&totals[j], high, remainders[CAPACITY * i + j])
    for j in range(degree):
        w[j] = reduce_wide(totals[j])


cdef inline void times_linear(
    uint64_t* w, uint64_t shift, const uint64_t* remainders, int degree
) noexcept nogil:
    """Multiply w by z + shift, modulo f."""
    cdef uint64_t top = w[degree - 1]
    cdef Wide total
    cdef int j
    for j in range(degree - 1, -1, -1):
        total = Wide(w[j - 1] if j else 0, 0, 0)
        add_product(&total, top, remainders[j])
        add_product(&total, shift, w[j])
        w[j] = reduce_wide(total)


cdef inline bint quartic_character(
    const uint64_t* f, int degree, uint64_t shift, uint64_t* above, uint64_t* below
) noexcept nogil:
    """Find w = (z + shift)^((p - 1)/4) modulo a monic f, and say whether w^4 is 1.

    It is if and only if f has all its roots in the field, each once, and none at -shift. The
    exponent is 2^62 - 15, so w is kept as the fraction ``above / below``. The numerator is the
    power 2^62, which needs only squarings, and the denominator the power 15.
    """
    cdef uint64_t remainders[CAPACITY * CAPACITY]
    cdef uint64_t top[CAPACITY]
    cdef uint64_t bottom[CAPACITY]
    cdef uint64_t at_shift = 1
    cdef int i, j
    for j in range(degree - 1, -1, -1):
        remainders[j], at_shift = minus(0, f[j]), minus(f[j], times(at_shift, shift))
        top[j] = bottom[j] = shift if j == 0 else j == 1
    for i in range(1, degree - 1):
        for j in range(degree):
            remainders[CAPACITY * i + j] = remainders[CAPACITY * (i - 1) + j]
        times_linear(remainders + CAPACITY * i, 0, remainders, degree)
    for _ in range(62):
        square(top, remainders, degree)
    for _ in range(3):
        square(bottom, remainders, degree)
        times_linear(bottom, shift, remainders, degree)
    for j in range(degree):
        above[j], below[j] = top[j], bottom[j]
    for _ in range(2):
        square(top, remainders, degree)
        square(bottom, remainders, degree)
    for j in range(degree):
        if top[j] != bottom[j]:
            return False
    return at_shift != 0


cdef inline bint quadratic_roots(const uint64_t* f, uint64_t* roots) noexcept nogil:
    """The quadratic formula for a monic f, with Atkin's square root for p = 5 modulo 8."""
    cdef uint64_t half = times(minus(0, f[1]), PRIME // 2 + 1)
    cdef uint64_t discriminant = minus(times(half, half), f[0])
    cdef uint64_t twice = plus(discriminant, discriminant)
    cdef uint64_t v = power(twice, PRIME >> 3)
    cdef uint64_t root = times(times(discriminant, v), minus(times(twice, times(v, v)), 1))
    roots[0], roots[1] = plus(half, root), minus(half, root)
    return discriminant != 0 and times(root, root) == discriminant


cdef inline bint find_roots(Polynomial f, uint64_t shift, uint64_t* roots) noexcept nogil:
    """Write f's roots by Cantor and Zassenhaus's method. Return False unless f splits fully.

    At each root, the quartic character is one of the four fourth roots of 1. That sorts the roots
    into four factors, and a factor with several is split again with the next shift.
    """
    cdef uint64_t scale = inverse(f.terms[f.degree]), unit = 1
    cdef Polynomial above = constant(0), below = constant(0), part
    cdef int j
    for j in range(f.degree + 1):
        f.terms[j] = times(f.terms[j], scale)
    if f.degree == 1:
        roots[0] = minus(0, f.terms[0])
        return True
    if f.degree == 2:
        return quadratic_roots(f.terms, roots)
    # With the degree a constant, the compiler unrolls the products.
    if shift == MAX_SHIFTS or not (
        quartic_character(f.terms, 3, shift, above.terms, below.terms)
        if f.degree == 3
        else quartic_character(f.terms, CAPACITY, shift, above.terms, below.terms)
    ):
        return False
    for _ in range(4):
        part = above
        part.degree = f.degree - 1
        for j in range(f.degree):
            part.terms[j] = minus(above.terms[j], times(unit, below.terms[j]))
        part = common_factor(f, part)
        if part.degree > 0 and not find_roots(part, shift + 1, roots):
            return False
        roots += part.degree
        unit = times(unit, ROOT_OF_MINUS_ONE)
    return True
