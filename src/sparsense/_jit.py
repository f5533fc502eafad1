"""How hot loops are compiled: cached, without the GIL, and with a notice on the first run.

Numba's cache notices a change to the file that defines a kernel, but not to a step that the kernel
inlines from another file. After editing such a step, delete the ``__pycache__`` folders.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import register_jitable

from sparsense._typing import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])

_STRICT = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


def _compile(function: _Function, **options: Any) -> _Function:
    options = {**_STRICT, "nogil": True, **options}
    try:
        return cast("_Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast("_Function", numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile a loop with strict floating-point rules, so every machine gets the same bits."""
    return _compile(function)


def fast_kernel(function: _Function) -> _Function:
    """Compile a loop whose sums may be reordered into vector instructions. Never for storage."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def step(function: _Function) -> _Function:
    """Compile a small named step that is inlined into the kernels that call it.

    A step only borrows arrays, and may not make or return one. That spares it the atomic reference
    counts that would cost more than its work.
    """
    return cast("_Function", register_jitable(**_STRICT, forceinline=True, _nrt=False)(function))


def long_step(function: _Function) -> _Function:
    """Compile a step that is too long to inline at every call."""
    return cast("_Function", register_jitable(**_STRICT, _nrt=False)(function))


def frozen(array: Array) -> Array:
    """Return a contiguous read-only view, so a kernel compiles once whatever it is given."""
    usable = array.flags.c_contiguous and array.flags.aligned
    view: Array = (array if usable else array.copy()).view(np.ndarray)
    view.flags.writeable = False
    return view


def pointer_to(
    context: Any, builder: Any, array_type: Any, array: Any, start: Any, target: Any, count: int
) -> Any:
    """For an intrinsic: point at ``count`` items from ``array[start]`` as the LLVM type ``target``.

    Like ordinary indexing, it checks the bounds under ``NUMBA_BOUNDSCHECK=1``.
    """
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(count - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.bitcast(builder.gep(view.data, [start]), target.as_pointer())


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Say once per process why the first call is slow. Loading from the cache raises no event."""

    said = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("sparsense."):
            self.said = True
            logging.getLogger("sparsense").warning(
                "sparsense: compiling for this processor; later runs reuse the result"
            )

    def on_end(self, happening: Any) -> None:
        """Nothing to add when compilation ends."""


event.register("numba:compile", _CompileNotice())
