# Prony's method for one bucket: the polynomial that the power sums obey, and its roots.

from libc.stdint cimport uint64_t

from sparsense.fingerprints._field cimport (
    PRIME, Wide, gather, inverse, minus, narrow, plus, power, times
)


cdef extern from *:
    const uint64_t ROOT_OF_MINUS_ONE "0x1FDD1BB873DC8195ULL"


cdef enum:
    ROOM = 4  # The keys that a bucket can give back.
    MOST_SHIFTS = 64  # Two roots stay together under a shift one time in four.


cdef struct Polynomial:
    int degree  # -1 for zero.
    uint64_t terms[2 * ROOM + 1]  # The constant comes first.


cdef inline Polynomial constant(uint64_t value) noexcept nogil:
    cdef Polynomial f
    cdef int j
    for j in range(2 * ROOM + 1):
        f.terms[j] = 0
    f.degree, f.terms[0] = (0 if value else -1), value
    return f


cdef inline Polynomial recurrence(const uint64_t* sums) noexcept nogil:
    """Berlekamp-Massey, with rows scaled so that nothing is divided."""
    cdef Polynomial now = constant(1), before = constant(1), kept
    cdef uint64_t miss, last_miss = 1
    cdef int n, j, length = 0, gap = 1
    cdef Wide total
    for n in range(2 * ROOM):
        total = Wide(0, 0, 0)
        for j in range(length + 1):
            gather(&total, now.terms[j], sums[n - j])
        miss = narrow(total)
        if miss:
            kept = now
            for j in range(n + 2):
                now.terms[j] = times(now.terms[j], last_miss)
                if j >= gap:
                    now.terms[j] = minus(now.terms[j], times(miss, before.terms[j - gap]))
            if 2 * length <= n:
                length, before, last_miss, gap = n + 1 - length, kept, miss, 0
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


cdef inline void square(uint64_t* w, const uint64_t* wrap, int degree) noexcept nogil:
    """Square w, where row i of `wrap` is what z^(degree + i) leaves."""
    cdef Wide totals[2 * ROOM - 1]
    cdef uint64_t high
    cdef int i, j
    for i in range(2 * degree - 1):
        totals[i] = Wide(0, 0, 0)
    for i in range(degree):
        gather(&totals[2 * i], w[i], w[i])
        for j in range(i):
            gather(&totals[i + j], plus(w[i], w[i]), w[j])
    for i in range(degree - 1):
        high = narrow(totals[degree + i])
        for j in range(degree):
            gather(&totals[j], high, wrap[ROOM * i + j])
    for j in range(degree):
        w[j] = narrow(totals[j])


cdef inline void step(
    uint64_t* w, uint64_t shift, const uint64_t* wrap, int degree
) noexcept nogil:
    """Multiply w by z + shift."""
    cdef uint64_t top = w[degree - 1]
    cdef Wide total
    cdef int j
    for j in range(degree - 1, -1, -1):
        total = Wide(w[j - 1] if j else 0, 0, 0)
        gather(&total, top, wrap[j])
        gather(&total, shift, w[j])
        w[j] = narrow(total)


cdef inline bint character(
    const uint64_t* f, int degree, uint64_t shift, uint64_t* above, uint64_t* below
) noexcept nogil:
    """Find w = (z + shift)^((p - 1)/4) modulo a monic f, and say whether w^4 is 1.

    It is if and only if f has all its roots in the field, each once, and none at -shift. The
    exponent is 2^62 - 15, so w is kept as a fraction, whose top takes nothing but squares.
    """
    cdef uint64_t wrap[ROOM * ROOM]
    cdef uint64_t top[ROOM]
    cdef uint64_t bottom[ROOM]
    cdef uint64_t at_shift = 1
    cdef int i, j
    for j in range(degree - 1, -1, -1):
        wrap[j], at_shift = minus(0, f[j]), minus(f[j], times(at_shift, shift))
        top[j] = bottom[j] = shift if j == 0 else j == 1
    for i in range(1, degree - 1):
        for j in range(degree):
            wrap[ROOM * i + j] = wrap[ROOM * (i - 1) + j]
        step(wrap + ROOM * i, 0, wrap, degree)
    for _ in range(62):
        square(top, wrap, degree)
    for _ in range(3):
        square(bottom, wrap, degree)
        step(bottom, shift, wrap, degree)
    for j in range(degree):
        above[j], below[j] = top[j], bottom[j]
    for _ in range(2):
        square(top, wrap, degree)
        square(bottom, wrap, degree)
    for j in range(degree):
        if top[j] != bottom[j]:
            return False
    return at_shift != 0


cdef inline bint quadratic_roots(const uint64_t* f, uint64_t* roots) noexcept nogil:
    """The school formula for a monic f, with Atkin's square root for p = 5 modulo 8."""
    cdef uint64_t half = times(minus(0, f[1]), PRIME // 2 + 1)
    cdef uint64_t area = minus(times(half, half), f[0]), twice = plus(area, area)
    cdef uint64_t v = power(twice, PRIME >> 3)
    cdef uint64_t side = times(times(area, v), minus(times(twice, times(v, v)), 1))
    roots[0], roots[1] = plus(half, side), minus(half, side)
    return area != 0 and times(side, side) == area


cdef inline bint find_roots(Polynomial f, uint64_t shift, uint64_t* roots) noexcept nogil:
    """Cantor and Zassenhaus's splitting, four ways at once. False unless f splits fully."""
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
    if shift == MOST_SHIFTS or not (
        character(f.terms, 3, shift, above.terms, below.terms)
        if f.degree == 3
        else character(f.terms, ROOM, shift, above.terms, below.terms)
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
