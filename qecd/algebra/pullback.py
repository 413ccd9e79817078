"""Turn a user's function of coordinates into an observable on the torus."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qecd._util.arrays import Floats, Values
from qecd.algebra.observable import Observable
from qecd.errors import InputError, QECDError


def takes(function: Callable[..., Any], count: int) -> bool:
    """Tell whether a function can be called with so many arguments."""
    if isinstance(function, np.ufunc):  # it would take a second argument for its output
        return function.nin == count
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # some built-in functions do not say
        pass
    return True


def through_angles(
    function: Callable[..., Any], place: Callable[[Floats], Floats], dimension: int, name: str
) -> Observable:
    """Return the function after ``place``, which gives the states at angles."""

    def values(angles: Floats) -> Values:
        result = np.asarray(function(*np.moveaxis(place(angles), -1, 0)))
        if result.dtype.kind not in "biufc" or result.shape not in ((), angles.shape[:-1]):
            raise InputError(f"The observable {name} must return one number for each point.")
        return np.broadcast_to(result, angles.shape[:-1]).astype(np.result_type(result, float))

    try:  # fail now, not after the circuits have run
        values(np.random.default_rng(0).uniform(0, math.tau, (3, dimension)))
    except QECDError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The observable {name} cannot take arrays ({error}). Use NumPy functions in it, "
            "such as np.sin and np.where, or wrap it in np.vectorize."
        ) from error
    return Observable(values, dimension, name)
