"""Calls between jitted functions that cost less to compile than Numba's own.

Numba optimizes and assembles a function once for itself and again inside each caller, at every
level of nesting. An `inlined` one stays LLVM IR until a kernel links it. A `separate` one is never
linked: its callers read its address from a slot.
"""

import ctypes
import functools
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, compiler, cpu, typed_passes, untyped_passes
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from ttopt_nb.jit.addresses import address_of, call_address

# All that loops over arrays need. Numba's other passes serve closures, literals and `with`.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
_SLOTS: list[Any] = vars(llvm).setdefault("ttopt_nb_slots", [])  # they outlive a reload


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.PassManager("inner")
        for each in _PASSES:
            manager.add_pass(each, each.name())
        manager.finalize()
        return [manager]


class _IrOnly(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for attribute in () if function.is_declaration else self.attributes:
                function.attributes.add(attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _register(function: Any, signature_for: Any, call: Any) -> Any:
    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return signature_for(tuple(map(types.unliteral, arguments)))

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def inlined(function: Any, fastmath: set[str], attributes: tuple[str, ...]) -> Any:
    @functools.cache
    def translate(argument_types: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = False, "numpy"
        flags.fastmath = cpu.FastMathOptions(fastmath)
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _IrOnly(target.codegen(), function.__qualname__)
        library.attributes = attributes
        return compiler.compile_extra(
            typing, target, function, argument_types, None, flags, {}, library, _Compiler
        )

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = translate(signature.args)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, arguments)

    return _register(function, lambda kinds: translate(kinds).signature, call)


def separate(function: Any, jit: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    symbol, dispatcher = f"{function.__module__}.{function.__name__}.slot", jit(function)
    if not llvm.address_of_symbol(symbol):
        _SLOTS.append(ctypes.c_int64())
        llvm.add_symbol(symbol, ctypes.addressof(_SLOTS[-1]))
    slot = ctypes.c_int64.from_address(llvm.address_of_symbol(symbol))

    @functools.cache
    def link() -> None:
        if dispatcher.nopython_signatures[0].return_type != types.int64:
            raise TypeError(f"the part {function.__name__} must return an int64")
        slot.value = address_of(dispatcher)
        _SLOTS.append(dispatcher)

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        module = builder.module
        cell = module.globals.get(symbol) or ir.GlobalVariable(module, ir.IntType(64), symbol)
        address = builder.load(cell)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
            message = f"{function.__name__} was called before `prepare`"
            context.call_conv.return_user_exc(builder, RuntimeError, (message,))
        status, result = call_address(context, builder, address, signature, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    function.dispatcher, function.link = dispatcher, link
    return _register(function, lambda kinds: types.int64(*kinds), call)
