"""Sets and reads many values in one call.

Through ctypes, setting every diameter takes almost half as long as solving the network, and EPANET
2.2 gives its results only one at a time. So once a process has moved enough values to be worth it,
the loops are compiled with llvmlite, which needs no C compiler. Without it they stay in Python.
"""

import ctypes
import functools
import threading
from collections import deque
from collections.abc import Callable
from itertools import repeat
from typing import Any, NamedTuple

from inpdesign.arrays import Floats, Ints

COMPILE_AFTER = 200_000  # values
_LARGE_BATCH = 10_000  # values: more such batches will follow, so there is no need to wait

_LOOPS = """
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

define void @get_values(ptr %get, i32 %count, ptr %project, i32 %field, ptr %values) {
entry:
  br label %test
test:
  %i = phi i32 [0, %entry], [%next, %body]
  %more = icmp slt i32 %i, %count
  br i1 %more, label %body, label %done
body:
  %value.at = getelementptr double, ptr %values, i32 %i
  %next = add i32 %i, 1
  call i32 %get(ptr %project, i32 %next, i32 %field, ptr %value.at)
  br label %test
done:
  ret void
}
"""
_COMPILING = threading.Lock()
_values_moved = 0

# The arguments are those of EN_getnodevalues: a project, a field, and where to put the values.
Getter = Callable[[Any, int, Any], object]


class _Loops(NamedTuple):
    set_values: Any
    get_values: Any
    engine: object  # it holds the compiled code, so it must stay alive


@functools.cache
def _compiled() -> _Loops | None:
    """Return the compiled loops, or None if llvmlite is missing or compiling is not allowed."""
    try:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
        machine = binding.Target.from_default_triple().create_target_machine(jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(_LOOPS), machine)
        engine.finalize_object()
    except (ImportError, OSError, RuntimeError):
        return None
    pointer, integer = ctypes.c_void_p, ctypes.c_int
    setting = ctypes.PYFUNCTYPE(None, *[pointer] * 5, integer, integer)
    getting = ctypes.PYFUNCTYPE(None, pointer, integer, pointer, integer, pointer)
    address = engine.get_function_address
    return _Loops(setting(address("set_values")), getting(address("get_values")), engine)


def _loops(values: int) -> _Loops | None:
    """Count these values, and return the compiled loops once they are worth compiling."""
    global _values_moved
    _values_moved += values
    if _values_moved <= COMPILE_AFTER:
        return None
    with _COMPILING:
        return _compiled()


def setter(
    set_value: Any, project: int, links: Ints, fields: Ints, values: Floats, bulk: bool
) -> Callable[[int, int], None]:
    """Return a function that makes these EN_setlinkvalue calls, from one index up to another.

    Only `bulk` work counts towards compiling, as the compiler takes memory.
    """
    weight = 1 if len(values) < _LARGE_BATCH else 100
    if loops := _loops(weight * len(values) if bulk else 0):
        arrays = (links, fields, values)
        addresses = (array.ctypes.data for array in arrays)
        bound = functools.partial(loops.set_values, set_value, project, *addresses)
        bound.__dict__["arrays"] = arrays  # keep them alive while their addresses are in use
        return bound
    calls = [*zip(links.tolist(), fields.tolist(), values.tolist(), strict=True)]
    pointer = ctypes.c_void_p(project)

    def set_values(first: int, last: int) -> None:
        for link, field, value in calls[first:last]:
            set_value(pointer, link, field, ctypes.c_double(value))

    return set_values


def getter(get_value: Any, count: int) -> Getter:
    """Return a reader of all values for EPANET 2.2, which can only read one in each call."""
    values = (ctypes.c_double * count)()

    @functools.cache
    def places() -> list[Any]:
        return [ctypes.byref(values, 8 * index) for index in range(count)]

    def get_values(project: Any, field: int, out: Any) -> None:
        if loops := _loops(count):
            loops.get_values(get_value, count, project, field, out)
        else:
            deque(map(get_value, repeat(project), range(1, count + 1), repeat(field), places()), 0)
            ctypes.memmove(out, values, 8 * count)

    return get_values
