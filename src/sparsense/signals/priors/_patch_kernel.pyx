"""The inner loop of the image prior: weigh the cosine transform of every patch, and add back.

The transform is separable, so a row of patches is a few short filters along rows of pixels. The
steps are inlined for each patch size, which lets the compiler unroll the filters and vectorise
along the row. No sum is reordered, so the AVX2 copy gives the same bits as the portable one.
"""

from cython cimport floating
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from sparsense._simd cimport use_avx2


cdef extern from *:
    """
    #ifdef __GNUC__
    #define SP_INLINING __attribute__((flatten))
    #else
    #define SP_INLINING
    #endif
    #ifdef SP_AVX2
    #define SP_INLINING_AVX2 SP_INLINING SP_AVX2
    #else
    #define SP_INLINING_AVX2
    #endif
    """
    ctypedef void inlining "SP_INLINING void"
    ctypedef void inlining_avx2 "SP_INLINING_AVX2 void"

cdef enum:
    MOST = 6  # The largest patch.
    TILE = 320  # So many patches of a row are taken at once, and stay in the nearest cache.
    PITCH = TILE + 16  # A fixed distance between scratch rows shows that they do not overlap.
    BLOCK = MOST * PITCH

cdef struct Job:
    Py_ssize_t size, inputs, outputs, height, width
    double above, below

cdef bint HAS_AVX2 = use_avx2()


cdef inline void analyse(
    int size, const floating* basis, const floating* source, Py_ssize_t step,
    floating* target, Py_ssize_t count,
) noexcept nogil:
    """Apply each filter. They are even and odd by turns, so folding halves the products."""
    cdef floating[2][MOST] folded
    cdef floating middle, value
    cdef Py_ssize_t j, k, tap
    for j in range(count):
        for tap in range(size // 2):
            folded[0][tap] = source[j + tap * step] + source[j + (size - 1 - tap) * step]
            folded[1][tap] = source[j + tap * step] - source[j + (size - 1 - tap) * step]
        middle = source[j + size // 2 * step]
        for k in range(size):
            value = basis[k * size] * folded[k % 2][0]
            for tap in range(1, size // 2):
                value += basis[k * size + tap] * folded[k % 2][tap]
            if size % 2 and k % 2 == 0:
                value += basis[k * size + size // 2] * middle
            target[k * PITCH + j] = value


cdef inline void synthesise(
    int size, const floating* basis, floating* block, Py_ssize_t count
) noexcept nogil:
    """Turn coefficients back into one row for each tap, in place."""
    cdef floating[MOST] found
    cdef floating even, odd
    cdef Py_ssize_t j, k, tap
    for j in range(count):
        for k in range(size):
            found[k] = block[k * PITCH + j]
        for tap in range((size + 1) // 2):
            even, odd = basis[tap] * found[0], basis[size + tap] * found[1]
            for k in range(2, size):
                if k % 2:
                    odd += basis[k * size + tap] * found[k]
                else:
                    even += basis[k * size + tap] * found[k]
            block[(size - 1 - tap) * PITCH + j] = even - odd
            block[tap * PITCH + j] = even + odd


cdef inline void weigh(const Job* job, floating* found, Py_ssize_t count) noexcept nogil:
    """Weigh one row of coefficients in each plane."""
    cdef floating one = 1, above = <floating>job.above, below = <floating>job.below, square
    cdef floating[PITCH] weights
    cdef const floating* guide = found + (job.inputs - job.outputs) * BLOCK
    cdef Py_ssize_t j, plane
    if job.outputs == 1:
        for j in range(count):
            square = guide[j] * guide[j]
            found[j] *= (one + above * square) / (one + below * square)
        return
    for j in range(count):
        weights[j] = guide[j] * guide[j]
    for plane in range(1, job.outputs):
        for j in range(count):
            weights[j] += guide[plane * BLOCK + j] * guide[plane * BLOCK + j]
    for j in range(count):
        weights[j] = (one + above * weights[j]) / (one + below * weights[j])
    for plane in range(job.outputs):
        for j in range(count):
            found[plane * BLOCK + j] *= weights[j]


cdef inline void overlap(
    int size, const floating* block, floating* target, Py_ssize_t count
) noexcept nogil:
    """Sum what the patches of a row say of each pixel."""
    cdef floating value
    cdef Py_ssize_t j, tap
    for j in range(count):
        value = block[j + size - 1]
        for tap in range(1, size):
            value += block[tap * PITCH + j + size - 1 - tap]
        target[j] = value


cdef inline void weigh_tile(
    int size, const Job* job, const floating* basis, const floating* image, floating* columns,
    Py_ssize_t pixels,
) noexcept nogil:
    """Leave in ``columns`` what one row of patches adds to ``size`` rows of pixels."""
    cdef floating* found = columns + job.inputs * BLOCK
    cdef Py_ssize_t plane, down, across, patches = pixels + size - 1
    cdef Py_ssize_t rounded = (patches + 7) & ~7  # Spare scratch is cheaper than a scalar tail.
    for plane in range(job.inputs):
        for down in range(size):
            memcpy(
                found + down * PITCH, image + (plane * job.height + down) * job.width,
                (patches + size - 1) * sizeof(floating),
            )
        analyse(size, basis, found, PITCH, columns + plane * BLOCK, rounded + 8)
    for down in range(size):
        for plane in range(job.inputs):
            analyse(
                size, basis, columns + plane * BLOCK + down * PITCH, 1, found + plane * BLOCK,
                rounded,
            )
        for across in range(down == 0, size):
            weigh(job, found + across * PITCH, rounded)
        for plane in range(job.outputs):
            if down == 0:  # The patch's mean.
                memset(found + plane * BLOCK, 0, rounded * sizeof(floating))
            synthesise(size, basis, found + plane * BLOCK, rounded)
            overlap(size, found + plane * BLOCK, columns + plane * BLOCK + down * PITCH, rounded)
    for plane in range(job.outputs):
        synthesise(size, basis, columns + plane * BLOCK, rounded)


cdef inline void weigh_all(
    int size, const Job* job, const floating* given, const floating* image, floating* scratch,
    floating* out,
) noexcept nogil:
    cdef floating[MOST * MOST] basis
    cdef Py_ssize_t margin = size - 1, left = 0, pixels, top, plane, row, j
    cdef Py_ssize_t height = job.height - 2 * margin, width = job.width - 2 * margin
    cdef Py_ssize_t share = 1 + width // (1 + width // (TILE - margin))
    cdef const floating* source
    cdef floating* target
    memcpy(basis, given, size * size * sizeof(floating))
    while left < width:
        pixels = min(share, width - left)
        for top in range(height + margin):
            weigh_tile(size, job, &basis[0], image + top * job.width + left, scratch, pixels)
            for plane in range(job.outputs):
                for row in range(max(top - margin, 0), min(top + 1, height)):
                    source = scratch + plane * BLOCK + (row - top + margin) * PITCH
                    target = out + (plane * height + row) * width + left
                    for j in range(pixels):
                        target[j] += source[j]
        left += pixels


cdef inlining run_portable(
    const Job* job, const floating* basis, const floating* image, floating* scratch, floating* out
) noexcept nogil:
    if job.size == 3:
        weigh_all(3, job, basis, image, scratch, out)
    else:
        weigh_all(MOST, job, basis, image, scratch, out)


cdef inlining_avx2 run_avx2(
    const Job* job, const floating* basis, const floating* image, floating* scratch, floating* out
) noexcept nogil:
    run_portable(job, basis, image, scratch, out)


def weigh_patches(
    const floating[:, ::1] basis, const floating[:, :, ::1] image, double above, double below,
    floating[:, :, ::1] out,
):
    """Add ``Wᴴ diag(w) W`` of the image to ``out``; W gives all but the mean of every patch.

    ``image`` has a margin of ``len(basis) - 1`` pixels that ``out`` lacks. Its first planes, as
    many as ``out`` has, are weighed. Its last planes, as many again and maybe the same ones, give
    the weights: with e their summed squared coefficient, ``w = (1 + above·e) / (1 + below·e)``.
    """
    cdef Job job = Job(
        basis.shape[0], image.shape[0], out.shape[0], image.shape[1], image.shape[2], above, below
    )
    if job.size not in (3, MOST) or basis.shape[1] != job.size:
        raise ValueError("patches have 3 or 6 pixels a side")
    if (
        job.outputs < 1
        or job.inputs not in (job.outputs, 2 * job.outputs)
        or job.height != out.shape[1] + 2 * (job.size - 1)
        or job.width != out.shape[2] + 2 * (job.size - 1)
    ):
        raise ValueError("the image does not match the output and its margin")
    cdef char* memory = <char*>calloc(2 * job.inputs * BLOCK + 16, sizeof(floating))
    if not memory:
        raise MemoryError
    cdef floating* scratch = <floating*>(memory + (-<size_t>memory & 63))  # At a cache line.
    with nogil:
        if HAS_AVX2:
            run_avx2(&job, &basis[0, 0], &image[0, 0, 0], scratch, &out[0, 0, 0])
        else:
            run_portable(&job, &basis[0, 0], &image[0, 0, 0], scratch, &out[0, 0, 0])
    free(memory)
