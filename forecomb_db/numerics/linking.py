"""How one kernel calls another: as plain LLVM code, which is optimised only within the kernel that Python calls.

Left alone, numba optimises each function, wraps it for Python and turns it into machine code, and does all that
again in every caller. That adds much to the time to compile. A kernel therefore cannot call itself.
"""

import gc
import inspect
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba
from numba import extending
from numba.core import codegen, compiler, registry, types


class Kernel(registry.CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        # The compiler makes millions of objects, and collecting them meanwhile costs a tenth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if collecting:
                gc.enable()

    @cached_property
    def _numba_type_(self) -> Any:
        linked = cache(self._link)

        def define(_: Any, *arguments: Any, **named: Any) -> tuple[Any, Callable[..., Any]]:
            bound = inspect.signature(self.py_func).bind(*arguments, **named)
            bound.apply_defaults()
            kinds = [each if isinstance(each, types.Type) else numba.typeof(each) for each in bound.args]
            return linked(tuple(map(types.unliteral, kinds)))

        context = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = inspect.signature(self.py_func).parameters.values()
        define.__signature__ = inspect.Signature([context, *parameters])  # type: ignore[attr-defined]
        define.__name__ = self.py_func.__name__
        self._intrinsic = extending.intrinsic(define)
        self.typingctx.refresh()
        return self.typingctx.resolve_value_type(self._intrinsic)

    def _link(self, arguments: tuple[Any, ...]) -> tuple[Any, Callable[..., Any]]:
        flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        target: Any = self.targetctx
        library = _Unoptimised(target.codegen(), self.py_func.__name__)
        result = compiler.compile_extra(
            self.typingctx, target, self.py_func, arguments, None, flags, {}, library
        )

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([library])
            return context.call_internal(builder, result.fndesc, signature, values)

        return result.signature, emit


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
