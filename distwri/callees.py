"""How one kernel calls another, so that no code is compiled more often than it must be.

Numba would give each callee a wrapper for Python and machine code of its own, and then optimise
and translate it again within each caller. Here a callee is only turned into LLVM's language.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Callee = Callable[..., Any]  # from the arguments' types to what Numba has made for them

_CALLEES: dict[Callable[..., Any], Callee] = {}


class _Untranslated(JITCodeLibrary):
    """Code that only ever runs as a part of its callers."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def allow_calls(name: Callable[..., Any], function: Any, options: dict[str, Any]) -> None:
    """Within kernels, let a call of `name` run `function`, compiled with Numba's `options`."""

    @cache
    def callee(*argument_types: Any) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Untranslated(context.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, function, argument_types, None, flags, {}, library
        )

    _register(name, callee)


def chosen_by_class(position: int, kernels: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """Call the kernel that suits one argument, a named tuple. Only that one is compiled."""

    def call(*arguments: Any) -> Any:
        return kernels[type(arguments[position])](*arguments)

    _register(call, lambda *given: _CALLEES[kernels[given[position].instance_class]](*given))
    return call


def _register(name: Callable[..., Any], callee: Callee) -> None:
    _CALLEES[name] = callee

    class Call(AbstractTemplate):
        key = staticmethod(name)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return callee(*map(types.unliteral, arguments)).signature

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = callee(*signature.args)
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, arguments)

    infer_global(name, types.Function(Call))
    lower_builtin(name, types.VarArg(types.Any))(generate)
