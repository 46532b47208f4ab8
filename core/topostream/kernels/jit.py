"""How kernels are compiled, and how linear algebra is kept repeatable."""

import ast
import atexit
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from numba.core import event
from numba.core.caching import FunctionCache
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Enough for sums to vectorise. `nnan` and `ninf` would make `isnan` false.
_FASTMATH = {"reassoc", "contract", "nsz", "arcp"}
# Without numba's allocator there are no reference counts, which double the cost of a call.
# A kernel takes what it needs as arguments, or from `buffers.scratch`.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PACKAGE = Path(__file__).parents[1]


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it on disk.

    Its sums may be reordered, so even swapping two unrelated lines can change its rounding.
    """
    return _cached(function, _FASTMATH)


def exact_kernel(function: Function) -> Function:
    """A `kernel` that rounds as written, so a row's result cannot depend on the rows around it."""
    return _cached(function, False)


class Direct(Generic[Arguments, Result]):
    """An `exact_kernel` whose `call` works out the types of its arguments only the first time.

    That is most of the cost of a call for one sample. Every call must then have the same types:
    nothing checks them, except a test.
    """

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self.checked: Any = exact_kernel(function)
        self.call: Callable[Arguments, Result] = self._first

    def _first(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        compiled = self.checked.compile(tuple(map(numba.typeof, arguments)))
        self.call = cast(Callable[Arguments, Result], compiled)
        return self.call(*arguments, **_)


def inlined(function: Function) -> Function:
    """A part of a kernel that rounds as written. It compiles faster, as Python cannot call it."""
    return _part(function, False)


def summing(function: Function) -> Function:
    """An `inlined` part whose sums may be reordered."""
    return _part(function, _FASTMATH)


def _part(function: Function, fastmath: set[str] | bool) -> Function:
    jit = numba.njit(fastmath=fastmath, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(Function, jit(function))


def _cached(function: Function, fastmath: set[str] | bool) -> Function:
    compiled: Any = numba.njit(nogil=True, fastmath=fastmath, **_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        # Neither the install nor the home folder is writable.
        numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="topostream-kernels-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own cache misses a change to a part that a kernel takes from another file."""

    def _index_key(self, *arguments: Any) -> Any:
        file = Path(self._py_func.__code__.co_filename)
        return super()._index_key(*arguments), _fingerprint(file)


@cache
def _fingerprint(file: Path) -> int:
    """A checksum of `file` and of all it imports, at any depth, from this package or its folder."""
    found = {file}
    unread = [file]
    while unread:
        for other in _imported_files(unread.pop()) - found:
            if other.is_relative_to(_PACKAGE) or other.parent == file.parent:
                found.add(other)
                unread.append(other)
    return zlib.crc32(b"".join(each.read_bytes() for each in sorted(found)))


@cache
def _imported_files(file: Path) -> set[Path]:
    """The source files that `file` imports at its top level, where a kernel can see them."""
    names: list[str] = []
    for node in ast.parse(file.read_bytes()).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                names.append(submodule if submodule in sys.modules else node.module)
    paths = [getattr(sys.modules.get(name), "__file__", None) for name in names]
    return {Path(path) for path in paths if path and path.endswith(".py")}


@contextmanager
def announcing(say: Callable[[], object]) -> Iterator[None]:
    """Call `say` once, if a kernel turns out not to be in the cache."""
    said = cache(say)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            said()

        def on_end(self, _: Any) -> None: ...

    with event.install_listener("numba:compile", Listener()):
        yield


@cache
def _blas() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its rounding, and so our points, would depend on the core count."""
    spread = [(blas, count) for blas in _blas() if (count := blas.get_num_threads()) != 1]
    for blas, _ in spread:
        blas.set_num_threads(1)
    try:
        yield
    finally:
        for blas, count in spread:
            blas.set_num_threads(count)
