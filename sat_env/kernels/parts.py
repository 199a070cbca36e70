"""Compiles each call from Python as one whole, instead of kernel by kernel.

Numba makes every function callable from Python, optimises it and turns it into machine code. It
then does the last two again in each caller, and in each caller's caller. Here a kernel that another
calls is only translated into LLVM's language, as a *part*. The kernel that Python calls, the
*entry*, links its parts and optimises them once.

This builds on numba's internals, which is why `pyproject.toml` gives numba an upper limit.
"""

import uuid
from types import FunctionType
from typing import Any, NamedTuple

import numba
from llvmlite import binding as llvm
from numba.core import codegen, compiler, imputils, types
from numba.extending import models, register_model

_MOST_BLOCKS_TO_INLINE = 30
"""Larger parts stay functions of their own, unless `inlined`: one huge function compiles slowly."""


class Part(NamedTuple):
    """A kernel for one signature, with all that it calls. It can be pickled."""

    signature: Any
    descriptor: Any  # numba's record of the function's name and types
    bitcode: bytes
    environments: list[Any]  # numba's link from each function to Python, which `print` needs
    holds_addresses: bool  # If so, it is of no use to another process.


class KernelType(types.Dispatcher):
    """The type of a kernel that another names, and may call but not return to Python."""


register_model(KernelType)(models.OpaqueModel)


@imputils.lower_constant(KernelType)
def _no_address(context: Any, builder: Any, kind: KernelType, kernel: Any) -> Any:
    """Numba would use the kernel's address in this process, so its caller could not be stored."""
    return context.get_dummy_value()


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Leave this to the entry, unless there are reference counts, which hinder it."""
        module.data_layout = self._codegen._data_layout
        if any(function.name == "NRT_incref" for function in module.functions):
            super()._optimize_functions(module)


class _PartLibrary(_Library):
    """Links a part to those that it calls, and stops there."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            large = len(function.blocks) > _MOST_BLOCKS_TO_INLINE
            if large and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(ir_module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._shared_module, self._finalized = self._final_module, True


class _EntryLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                # Nothing else calls this copy of a part, so LLVM may drop its unused arguments.
                function.linkage = "private"
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(numba.config.OPT))
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class EntryCompiler(compiler.Compiler):
    """Numba's compiler, with the library of an entry."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _EntryLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(_uniquely_named(func))


def _uniquely_named(function: FunctionType) -> FunctionType:
    """Copy a function. Numba tells namesakes apart by a counter, which restarts in each process."""
    renamed = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    renamed.__qualname__ = f"{function.__qualname__}_{uuid.uuid4().hex[:16]}"
    return renamed


def translate(kernel: Any, arguments: tuple[Any, ...]) -> Part:
    """Translate a kernel for some types of arguments."""
    flags = compiler.Flags()
    kernel.targetdescr.options.parse_as_flags(flags, kernel.targetoptions)
    flags.no_compile = flags.no_cpython_wrapper = True
    library = _PartLibrary(kernel.targetctx.codegen(), kernel.__qualname__)
    function = _uniquely_named(kernel.py_func)
    result = compiler.compile_extra(
        kernel.typingctx, kernel.targetctx, function, arguments, None, flags, {}, library
    )
    module, descriptor = library._get_module_for_linking(), result.fndesc
    for linked in module.functions:
        if not linked.is_declaration and linked.linkage == llvm.Linkage.external:
            linked.linkage = "linkonce_odr"  # Several callers may each bring a copy.
    descriptor.typemap = descriptor.calltypes = None  # They are large, and no longer needed.
    bitcode, environments = module.as_bitcode(), result._find_referenced_environments()
    return Part(result.signature, descriptor, bitcode, environments, library.has_dynamic_globals)


def register(part: Part, target: Any) -> None:
    """Let compiled code call a part. Numba will look it up by its descriptor."""
    library = _PartLibrary(target.codegen(), part.descriptor.qualname)
    library._final_module = llvm.parse_bitcode(part.bitcode)
    library._finalize_final_module()
    target.insert_user_function(part.descriptor, part.descriptor, [library])


def set_environments(entry: Any) -> None:
    """Link the parts of a newly compiled entry to Python, as numba does when it loads an entry."""
    for environment in entry._find_referenced_environments():
        entry.library.codegen.set_env(environment.env_name, environment)
