"""The schemes of the papers, and the decoders that they share.

Start with `_stack`, the base of all their designs. `_two_phase` is the decoder of the randomised
schemes, `_for_all` that of the deterministic ones, and `_estimates` has the statistics of both.
`cormode_muthukrishnan` (with `_las_vegas`), `iwen`, `chaining` and `primes` each have one paper's
public class and sizes.
"""
