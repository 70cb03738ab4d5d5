"""Decorators for compiled kernels: one set of options, a cache on disk, and a notice while compiling."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import caching, event
from numba.core.runtime import rtsys

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics import cache
from forecomb_db.numerics.linking import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# A loop that writes to an array picks its vector or its scalar version by where its arrays lie in memory. If
# arithmetic could be reordered the two would round differently, and a replay would not equal the live run.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compiled(function, _OPTIONS)


def unfused(function: Function) -> Function:
    """A kernel that rounds after every operation, as NumPy does."""
    return _compiled(function, _OPTIONS | {"fastmath": False})


def inlined(function: Function) -> Function:
    """A kernel that is always compiled into its callers, such as one in their innermost loop."""
    return _compiled(function, _OPTIONS | {"forceinline": True})


def reordering(function: Function) -> Function:
    """A kernel whose sums are vectorised. It must write to no array, so that it has one version."""
    return _compiled(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    dispatcher: Any = Kernel(function, targetoptions=options | {"nopython": True})
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Locator(caching._CacheLocator):
    def __init__(self, source: Path) -> None:
        self.folder = cache.folder_of(source)

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(Path(py_file))

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return self.folder.name

    def get_disambiguator(self) -> str:
        return "kernel"


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _Cache(caching.FunctionCache):
    _impl_class = _Results

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler and SciPy. Machine code needs only the memory manager.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        if not Path(self.cache_path).exists():
            cache.remove_unused()
        super().save_overload(sig, data)


class _CompileNotice(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("forecomb_db"):
            cache.say_compiling()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@reordering
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total
