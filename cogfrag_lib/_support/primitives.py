"""Two instructions that the hot loops need, and that Numba has no words for."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


def _choose(typing_context: Any, condition: Any, first: Any, second: Any) -> Any:
    """In a kernel: `first if condition else second`, with no branch for the processor to guess."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = typing_context.unify_types(first, second)
    return kind(numba.boolean, kind, kind), generate


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """In a kernel: start to load array[index]. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        word, bytes_ = ir.IntType(32), cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [bytes_, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(data, [values[1]]), bytes_)
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.void(array, numba.int64), generate


choose: Any = intrinsic(_choose)
prefetch: Any = intrinsic(_prefetch)
