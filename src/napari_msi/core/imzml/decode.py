"""Compiled loops over the bytes of an .ibd. The index has already checked every bound.

Arrays may lie at any byte, and their type may change from one spectrum to the next, so values are
loaded by address. One compiled version then serves every file.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from napari_msi.core.base.jit import kernel
from napari_msi.core.imzml.terms import FLOAT32, FLOAT64, INT8, INT32, INT64

COUNT, MZ_OFFSET, MZ_TYPE, INTENSITY_OFFSET, INTENSITY_TYPE, MOBILITY_OFFSET = range(6)
_LOOKAHEAD = 8  # spectra: time enough for memory to answer
_Intrinsic = tuple[Signature, Callable[..., ir.Value]]


def _generate_load(
    _: Context, buffer: types.Array, byte: types.Integer, number_type: types.NumberClass
) -> _Intrinsic:
    """The number of the given type that starts at `buffer[byte]`, aligned or not."""
    loaded = number_type.instance_type

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(buffer)(context, builder, arguments[0]).data
        pointer = builder.gep(data, [arguments[1]])
        typed = builder.bitcast(pointer, context.get_data_type(loaded).as_pointer())
        return builder.load(typed, align=1)

    return loaded(buffer, types.int64, number_type), generate


def _generate_prefetch(_: Context, buffer: types.Array, byte: types.Integer) -> _Intrinsic:
    """A hint that `buffer[byte]` will soon be read. It waits for nothing, and cannot fault."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(buffer)(context, builder, arguments[0]).data
        pointer, flag = builder.gep(data, [arguments[1]]), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], signature)
        builder.call(hint, [pointer, flag(0), flag(3), flag(1)])  # to read, into every data cache
        return context.get_dummy_value()

    return types.void(buffer, types.int64), generate


_load: Any = intrinsic(_generate_load)
_prefetch: Any = intrinsic(_generate_prefetch)


@kernel
def _value(buffer: np.ndarray, offset: int, kind: int, i: int) -> float:
    if kind == FLOAT32:
        return np.float64(_load(buffer, offset + 4 * i, np.float32))
    if kind == FLOAT64:
        return _load(buffer, offset + 8 * i, np.float64)
    if kind == INT32:
        return np.float64(_load(buffer, offset + 4 * i, np.int32))
    if kind == INT64:
        return np.float64(_load(buffer, offset + 8 * i, np.int64))
    if kind == INT8:
        return np.float64(_load(buffer, offset + i, np.int8))
    return np.float64(_load(buffer, offset + 2 * i, np.int16))


@kernel
def _finite(value: float) -> float:
    return value if abs(value) < np.inf else 0.0


@kernel
def _copy(buffer: np.ndarray, offset: int, kind: int, out: np.ndarray) -> None:
    # The two common types get loops of their own, which the compiler can vectorise.
    if kind == FLOAT32:
        for i in range(len(out)):
            out[i] = _finite(np.float64(_load(buffer, offset + 4 * i, np.float32)))
    elif kind == FLOAT64:
        for i in range(len(out)):
            out[i] = _finite(_load(buffer, offset + 8 * i, np.float64))
    else:
        for i in range(len(out)):
            out[i] = _value(buffer, offset, kind, i)


@kernel
def _ascends(mz: np.ndarray) -> bool:
    falls = 0
    for i in range(len(mz) - 1):
        falls += mz[i + 1] < mz[i]
    return len(mz) == 0 or (falls == 0 and mz[0] > 0)


@kernel
def decode(
    buffer: np.ndarray, layout: np.ndarray, offset_column: int, bounds: np.ndarray, out: np.ndarray
) -> None:
    """Copy one of the arrays of each spectrum, with zero for what is not finite."""
    for row in range(len(layout)):
        offset, kind = layout[row, offset_column], layout[row, offset_column + 1]
        _copy(buffer, offset, kind, out[bounds[row] : bounds[row + 1]])


@kernel
def find_disorder(mz: np.ndarray, bounds: np.ndarray, out: np.ndarray) -> None:
    """Mark the decoded spectra whose m/z values are not positive and ascending."""
    for row in range(len(out)):
        out[row] = not _ascends(mz[bounds[row] : bounds[row + 1]])


@kernel
def _stored_ascends(buffer: np.ndarray, offset: int, kind: int, count: int) -> bool:
    """Whether stored m/z values are positive and ascending. NaN is neither."""
    rises = 0
    if kind == FLOAT32:
        for i in range(count - 1):
            here = offset + 4 * i
            rises += _load(buffer, here, np.float32) <= _load(buffer, here + 4, np.float32)
    elif kind == FLOAT64:
        for i in range(count - 1):
            here = offset + 8 * i
            rises += _load(buffer, here, np.float64) <= _load(buffer, here + 8, np.float64)
    else:
        for i in range(count - 1):
            rises += _value(buffer, offset, kind, i) <= _value(buffer, offset, kind, i + 1)
    return count == 0 or (rises == count - 1 and _value(buffer, offset, kind, 0) > 0)


@kernel
def sum_window(
    buffer: np.ndarray,
    layout: np.ndarray,
    ascending: np.ndarray,
    windows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each spectrum's intensity in its window (low, high), touching as few bytes as possible.

    Two more columns of `windows` limit the mobility.
    A search is only right in ascending m/z, so `ascending` is filled in where it is still -1.
    """
    share = 0.5
    for row in range(len(layout)):
        count, offset, kind = layout[row, COUNT], layout[row, MZ_OFFSET], layout[row, MZ_TYPE]
        low, high = windows[row, 0], windows[row, 1]
        # Waiting for memory is most of the work, so ask early for what a later search will read.
        later = min(row + _LOOKAHEAD, len(layout) - 1)
        for column in (MZ_OFFSET, INTENSITY_OFFSET):
            width = 8 if layout[later, column + 1] == FLOAT64 else 4
            _prefetch(buffer, layout[later, column] + width * int(share * layout[later, COUNT]))
        if ascending[row] < 0:
            is_same = row > 0 and (layout[row - 1, COUNT], layout[row - 1, MZ_OFFSET]) == (
                count,
                offset,
            )
            is_same = is_same and layout[row - 1, MZ_TYPE] == kind
            ascending[row] = (
                ascending[row - 1] if is_same else _stored_ascends(buffer, offset, kind, count)
            )
        first = 0
        if ascending[row] and count > 0:
            # Neighbouring spectra are alike, so gallop outwards from where the last one had it.
            first = stop = min(int(share * count), count - 1)
            step = 4
            while first > 0 and _value(buffer, offset, kind, first) >= low:
                first, stop, step = max(first - step, 0), first, 2 * step
            while stop < count and _value(buffer, offset, kind, stop) < low:
                first, stop, step = stop, min(stop + step, count), 2 * step
            while first < stop:
                middle = (first + stop) // 2
                if _value(buffer, offset, kind, middle) < low:
                    first = middle + 1
                else:
                    stop = middle
            share = (first + 0.5) / count
        total = 0.0
        for i in range(first, count):
            mz = _value(buffer, offset, kind, i)
            if low <= mz <= high and mz > 0:
                if windows.shape[1] > 2:
                    at = layout[row, MOBILITY_OFFSET:]
                    if not windows[row, 2] <= _value(buffer, at[0], at[1], i) <= windows[row, 3]:
                        continue
                place, number_type = layout[row, INTENSITY_OFFSET], layout[row, INTENSITY_TYPE]
                total += _finite(_value(buffer, place, number_type, i))
            elif ascending[row]:
                break
        out[row] = total
