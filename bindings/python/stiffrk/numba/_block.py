"""The block of 8-byte words in which a solver's compiled callbacks find what varies between solves."""

from typing import Any, NamedTuple

import numpy as np

# The words of the block: the Python callbacks, whether they take every call, n, two sizes for the Jacobian,
# the number of an ensemble's parameters, and then the args.
FUN, JAC, EVENTS, IN_PYTHON, SIZE, FIRST_SIZE, SECOND_SIZE, PARAMETERS, ARGS = range(9)
ARRAY_TYPES = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64 complex64 complex128"
_ARRAY_TYPES = {np.dtype(name): name.replace("bool", "bool_") for name in ARRAY_TYPES.split()}
#: Numba's arithmetic in these differs from that in the Python type of the same kind.
_NARROW_TYPES = _ARRAY_TYPES.keys() - map(np.dtype, (bool, np.int64, float, complex))


class CannotCompile(TypeError):
    """Numba cannot take a function, or its arguments."""


class Form(NamedTuple):
    """All that a solver's callbacks are compiled for, but for the functions themselves."""

    dtype: str
    arguments: str  # see `Arguments`
    classes: tuple[type, ...]
    caller: str = "solver"  # or for an ensemble "member" or "lanes"
    shape: tuple[int, ...] = ()  # n and p for the lanes, whose short loops are then unrolled
    counts: tuple[int, ...] = ()  # of the values of each event function


class Arguments:
    """The user's args as words, and the source that reads them, which depends on their types alone."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        self.formats = ""
        self.values: list[Any] = []
        self.arrays: list[Any] = []
        self.classes: list[type] = []  # of named tuples
        self.source = "".join(f"{self._expression(value)}, " for value in args)

    def _word(self, value: Any, form: str = "q") -> str:
        self.formats += form
        self.values.append(value)
        return f"{'words' if form == 'q' else 'reals'}[{ARGS + len(self.values) - 1}]"

    def _expression(self, value: Any) -> str:
        if isinstance(value, np.generic) and value.dtype in _NARROW_TYPES:
            return f"np.{value.dtype.name}({self._expression(value.item())})"
        if isinstance(value, (float, np.floating)):
            return self._word(value, "d")
        if isinstance(value, (bool, np.bool_)):
            return f"({self._word(int(value))} != 0)"
        if isinstance(value, (int, np.integer)) and -(2**63) <= value < 2**63:
            return self._word(value)
        if isinstance(value, (complex, np.complexfloating)):
            return f"complex({self._word(value.real, 'd')}, {self._word(value.imag, 'd')})"
        if value is None:
            return "None"
        if isinstance(value, tuple):
            items = "".join(f"{self._expression(item)}, " for item in value)
            if not hasattr(value, "_fields"):
                return f"({items})"
            self.classes.append(type(value))
            return f"named{len(self.classes) - 1}({items})"
        if type(value) is np.ndarray and value.dtype in _ARRAY_TYPES:
            return self._array(value) if value.flags.writeable else f"read_only({self._array(value)})"
        raise CannotCompile(
            f"args holds {value!r:.80}, but jit takes only numbers, NumPy arrays of them, and tuples of those"
        )

    def _array(self, array: Any) -> str:
        """The compiled code works on the array itself, so it sees what a handler changes."""
        self.arrays.append(array)
        start, kind = f"as_pointer({self._word(array.ctypes.data)})", f"np.{_ARRAY_TYPES[array.dtype]}"
        shape = "".join(f"{self._word(length)}, " for length in array.shape)
        if array.flags.c_contiguous or array.flags.f_contiguous:
            return f"{'carray' if array.flags.c_contiguous else 'farray'}({start}, ({shape}), {kind})"
        strides = "".join(f"{self._word(stride)}, " for stride in array.strides)
        return f"as_strided(carray({start}, 1, {kind}), shape=({shape}), strides=({strides}))"
