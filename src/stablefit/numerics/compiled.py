"""The bridge to the few loops that are written in C, because NumPy cannot vectorise a recursion.

A function that is marked `@compiled` has a twin of the same name in the C file beside its module.
Its Python body is the plain reference: it says what is computed, the tests hold the twin to it, and
it runs if there is no library. Such a function writes its results into arrays that it is given. The
caller must get their shapes right, since C does not check them. A twin releases the interpreter's
lock.

Installing builds the library. After an edit to a C file, the next use builds it again.
"""

import ctypes
import functools
import inspect
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ParamSpec

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.numerics import compiler

#: The C-contiguous arrays that a twin takes, with their types and numbers of axes.
Vector = Annotated[Array, np.dtype(float), 1]
Matrix = Annotated[Array, np.dtype(float), 2]
Indices = Annotated[Array, np.dtype(np.intp), 1]
Flags = Annotated[Mask, np.dtype(bool), 1]

#: How many recursions a twin runs side by side.
LANES = 4

Arguments = ParamSpec("Arguments")
_SCALARS = {int: ctypes.c_ssize_t, bool: ctypes.c_ssize_t, float: ctypes.c_double}
_NO_BYTES = ctypes.c_char * 0
_LOADING = threading.Lock()


def compiled(reference: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Call a function's twin in C in its place. `inspect.unwrap` gives the reference."""
    kinds = [parameter.annotation for parameter in inspect.signature(reference).parameters.values()]
    layouts = [getattr(kind, "__metadata__", None) for kind in kinds]

    @functools.cache
    def twin() -> Any:
        with _LOADING:
            loops = library()
        if loops is None:
            return None
        types: list[Any] = []
        for kind, layout in zip(kinds, layouts, strict=True):
            types += (
                [ctypes.c_void_p, *[ctypes.c_ssize_t] * layout[1]] if layout else [_SCALARS[kind]]
            )
        return ctypes.CFUNCTYPE(None, *types)((reference.__name__, loops))

    @functools.wraps(reference)
    def call(*arguments: Any) -> None:
        function = twin()
        if function is None:
            with np.errstate(all="ignore"):  # as in C
                return reference(*arguments)  # type: ignore[call-arg]
        values: list[Any] = []
        for argument, layout in zip(arguments, layouts, strict=True):
            if layout is None:
                values.append(argument)
            elif argument.dtype == layout[0] and argument.ndim == layout[1]:
                values += (_address(argument), *argument.shape)
            else:
                raise TypeError(f"{reference.__name__} got {argument.dtype} {argument.shape}.")
        function(*values)

    return call  # type: ignore[return-value]


def _address(array: Array) -> int:
    try:  # This is four times quicker than `array.ctypes`.
        return ctypes.addressof(_NO_BYTES.from_buffer(array))  # type: ignore[arg-type]
    except TypeError:  # It is read-only, or not contiguous.
        if not array.flags.c_contiguous:
            raise
        return array.ctypes.data


@functools.cache
def library() -> ctypes.CDLL | None:
    """Load the library, and build it first if need be. None, with a warning, if that fails."""
    here = Path(__file__).parent
    cache, name = here / "__pycache__", compiler.library_name()
    for folder in (here, cache):
        if loops := _loaded(folder / name):
            return loops
    try:
        loops = _loaded(compiler.build(cache))
    except OSError:  # The package's folder is read-only, so each process builds its own.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            loops = _loaded(compiler.build(Path(scratch)))
    if loops is None:
        warnings.warn(
            "stablefit found no C compiler for its inner loops, and runs them in NumPy. The "
            "results are the same, but a fit takes several times as long, and far longer on a "
            "record with gaps. To mend this: pip install ziglang",
            RuntimeWarning,
            stacklevel=2,
        )
    return loops


def _loaded(path: Path | None) -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(str(path)) if path else None
    except OSError:
        return None
