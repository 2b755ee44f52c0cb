"""Sets many link values in one call.

Through ctypes, setting every diameter takes almost half as long as solving the network. So once a
process has set enough values to repay it, the loop is compiled. llvmlite needs no C compiler.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.toolkit import library

COMPILE_AFTER = 200_000  # values
_LARGE_BATCH = 10_000  # values: more such batches will follow, so there is no need to wait

_LOOP = """
define void @set_values(ptr %set, ptr %project, ptr %links, ptr %fields, ptr %values,
                        i32 %first, i32 %last) {
entry:
  br label %test
test:
  %i = phi i32 [%first, %entry], [%next, %body]
  %more = icmp slt i32 %i, %last
  br i1 %more, label %body, label %done
body:
  %link.at = getelementptr i64, ptr %links, i32 %i
  %field.at = getelementptr i64, ptr %fields, i32 %i
  %value.at = getelementptr double, ptr %values, i32 %i
  %link.wide = load i64, ptr %link.at
  %field.wide = load i64, ptr %field.at
  %link = trunc i64 %link.wide to i32
  %field = trunc i64 %field.wide to i32
  %value = load double, ptr %value.at
  call i32 %set(ptr %project, i32 %link, i32 %field, double %value)
  %next = add i32 %i, 1
  br label %test
done:
  ret void
}
"""
_values_set = 0


@functools.cache
def _compiled() -> Any:
    """The loop as a ctypes function, or None where the system allows no compiling."""
    try:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
        machine = binding.Target.from_default_triple().create_target_machine(jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(_LOOP), machine)
        engine.finalize_object()
    except (ImportError, OSError, RuntimeError):
        return None
    signature = ctypes.PYFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int, ctypes.c_int)
    loop: Any = signature(engine.get_function_address("set_values"))
    loop.engine = engine  # it owns the code
    return loop


def setter(
    project: int, links: Ints, fields: Ints, values: Floats, bulk: bool
) -> Callable[[int, int], None]:
    """A function that makes these EN_setlinkvalue calls, from one index up to another.

    Only `bulk` work counts towards compiling, as the compiler takes memory.
    """
    global _values_set
    if bulk:
        _values_set += len(values) * (1 if len(values) < _LARGE_BATCH else 100)
    set_value = library(brief_calls=True).EN_setlinkvalue
    if _values_set > COMPILE_AFTER and (loop := _compiled()):
        arrays = (links, fields, values)
        bound = functools.partial(loop, set_value, project, *(own.ctypes.data for own in arrays))
        bound.__dict__["arrays"] = arrays  # they must outlive their addresses
        return bound
    calls, pointer = (
        [*zip(links.tolist(), fields.tolist(), values.tolist(), strict=True)],
        ctypes.c_void_p(project),
    )

    def set_values(first: int, last: int) -> None:
        for link, field, value in calls[first:last]:
            set_value(pointer, link, field, ctypes.c_double(value))

    return set_values
