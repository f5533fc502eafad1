"""The errors and warnings that sparsense raises."""

__all__ = [
    "ConvergenceWarning",
    "DamagedError",
    "IncompatibleError",
    "InputError",
    "InputTypeError",
    "LimitError",
    "MissingExtraError",
    "SparsenseError",
]


class SparsenseError(Exception):
    """Base of every error that sparsense raises on purpose."""


class InputError(SparsenseError, ValueError):
    """An argument or a file cannot be used. Nothing was changed."""


class InputTypeError(InputError, TypeError):
    """An argument has the wrong type, such as float keys."""


class IncompatibleError(InputError):
    """Two sketches have different designs, so they cannot be combined."""


class DamagedError(InputError):
    """A stored sketch, measurement file or message is truncated, altered or not one at all."""


class LimitError(InputError):
    """An input is past one of the documented limits."""


class MissingExtraError(SparsenseError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class ConvergenceWarning(UserWarning):
    """A solver returned without proving its answer optimal."""
