"""What operators and transforms share as SciPy linear operators."""
