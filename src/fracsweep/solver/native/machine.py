"""Machine code for this CPU: making it, and loading it into the process."""

import ctypes
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from fracsweep.solver.native.cache import cached
from fracsweep.solver.native.records import Record

_SHARED = ["solver/status.py", "solver/kernel/block.py", "solver/kernel/workspace.py"]


def cpu() -> str:
    """The kind of CPU. Results repeat bit for bit on one kind."""
    return f"{binding.get_process_triple()} {binding.get_host_cpu_name()}"


def _features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


@cache
def source_digest(*patterns: str) -> str:
    """Changes with any edit to the package's files that match."""
    files = sorted(path for pattern in patterns for path in Path(__file__).parents[2].glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def build(what: str, sources: list[str], make: Callable[[], bytes]) -> bytes:
    """Machine code from the cache, made afresh if its sources, the compiler or the CPU differ."""
    source = source_digest("solver/native/*.py", *sources)
    key = [what, source, llvmlite.__version__, sys.version, cpu(), _features()]
    return cached("\n".join(key), make)


def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), _features(), opt=2, codemodel="jitdefault", jit=True
    )


def assemble(code: str, rename: dict[str, str] | None = None) -> bytes:
    module = binding.parse_assembly(code)
    module.triple = binding.get_process_triple()
    for old, new in (rename or {}).items():
        module.get_function(old).name = new
    module.verify()
    return bytes(_target().emit_object(module))


class Library:
    """Loaded machine code. Its addresses are valid while this object lives."""

    def __init__(self, code: bytes) -> None:
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, symbol: str) -> int:
        return int(self._engine.get_function_address(symbol))


class Kernel:
    """A `compiled` function of one record. numba is imported only if the cache lacks it.

    Whatever it calls must lie in its own package, this one or _SHARED, which key the cache.
    """

    def __init__(self, module: str, function: str) -> None:
        def make() -> bytes:
            from fracsweep.solver.native.jit import llvm_code

            code, symbol = llvm_code(getattr(import_module(module), function))
            return assemble(code, {symbol: "entry"})

        package = "/".join(module.split(".")[1:-1])
        self.code = build(f"{module}.{function}", [f"{package}/*.py", *_SHARED], make)
        self._library = Library(self.code)
        # numba's convention: pointers for the result and for an exception, then the arguments.
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)
        self._entry = prototype(self._library.address("entry"))

    def __call__(self, record: Record) -> None:
        unused = (ctypes.c_int64 * 2)()
        if self._entry(unused, unused, record.pack()) not in (0, -2):
            raise RuntimeError("the compiled kernel raised an exception")


kernel = cache(Kernel)
