"""Compiles helpers only as far as a kernel needs to link them.

Numba optimises each helper and makes machine code of it, then does both again in every caller, all
the way up. Only the kernel's own copy ever runs. Leaving out the others saves a third of the time.
"""

from typing import Any

from numba.core import codegen, compiler


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LinkOnly(compiler.Compiler):
    """A `pipeline_class` for functions that Python never calls."""

    def compile_extra(self, func: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _Unoptimised(context.codegen(), func.__qualname__)
        result = super().compile_extra(func)
        # Callers look a function up by its entry point, which may be any built-in, if unique.
        result = result._replace(entry_point=[].copy)
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result
