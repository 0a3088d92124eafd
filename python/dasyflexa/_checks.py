"""Checks of arguments. Each error names the argument as the caller spells it."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]


def number(
    name: str, value: object, least: float = 0.0, most: float = math.inf, *, above: bool = False
) -> float:
    """A finite number from `least`, or `above` it, up to `most`."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        found = float(value)
    except OverflowError:
        found = math.inf
    if not (math.isfinite(found) and least <= found <= most) or (above and found == least):
        upper = "" if most == math.inf else f" and at most {most:g}"
        lower = "" if least == -math.inf else f", {'above' if above else 'at least'} {least:g}"
        raise ValueError(f"{name} must be finite{lower}{upper}, but is {value!r}")
    return found


def optional_number(name: str, value: object) -> float | None:
    return None if value is None else number(name, value)


def integer(name: str, value: object, least: int, most: int = 2**63 - 1) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, but is {value}")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: object, *known: str) -> str:
    if not (isinstance(value, str) and value in known):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, known))}, not {value!r}")
    return value


def borrowable(array: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """The array as Rust can read it, which is itself if it already is so."""
    return np.require(array, dtype, ["C", "A", "E"])


def floats(name: str, values: Any) -> Floats:
    """An array of any shape. Gaps and infinities pass."""
    try:
        if not np.iscomplexobj(np.asarray(values)):
            return borrowable(values)
    except (TypeError, ValueError, OverflowError) as cause:
        raise ValueError(f"{name} must hold numbers: {cause}") from None
    raise ValueError(f"{name} must hold real numbers, not complex ones")


def vector(name: str, values: Any, length: int, least: float = -math.inf) -> Floats:
    """So many finite numbers, from `least`."""
    array = floats(name, values)
    if array.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},), but has {array.shape}")
    is_valid = np.isfinite(array) & (array >= least)
    if not is_valid.all():
        at, rule = is_valid.argmin(), "" if least == -math.inf else f" and at least {least:g}"
        raise ValueError(f"{name}[{at}] is {array[at]}, but must be finite{rule}")
    return array


def weights(sample_weight: Any, length: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(length, sample_weight)
    array = vector("sample_weight", sample_weight, length, least=0.0)
    if not array.any():
        raise ValueError("sample_weight is all zero, but needs at least one non-zero weight")
    return array
