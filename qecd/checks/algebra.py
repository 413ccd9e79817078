"""Check that a kernel's space is an algebra: that products of its functions stay in it."""

import math

from qecd.algebra.kernel import Kernel, has_own_weights, weights_of
from qecd.checks.report import Check, Doubt, Kind
from qecd.errors import InputError

_LEVEL = 0.01  # a ratio that rises by less in its last octave has levelled off


def check_algebra(kernel: Kernel) -> Check:
    """Check that the squared weights λ are even, summable and subconvolutive: λ∗λ ≤ Cλ."""
    weights = weights_of(kernel)
    try:
        growth, index = weights.convolution_growth()
    except InputError as error:
        growth, reason = math.nan, str(error)
    else:
        reason = (
            f"The weights of {weights.name} make no algebra, since they are not subconvolutive: "
            f"with λ their squares, (λ∗λ)_j / λ_j is still growing at j = {index:.2g}. Products "
            "would leave the space. Let the weights fall more slowly than any exponential."
        )
    name, kind = f"the weights of {weights.name} make an algebra", Kind.DEFINITION
    if growth <= _LEVEL:
        return Check(name, "(12)", "passed", max(growth, 0), _LEVEL, kind=kind)
    if has_own_weights(kernel):
        return Check(name, "(12)", "failed", growth, _LEVEL, reason, kind=kind)
    # The paper's always do. At an extreme p or τ they show it only beyond the reach of floats.
    doubt = Doubt.TOO_LARGE
    return Check(name, "(12)", "unverified", reason=doubt.value, kind=kind, doubt=doubt)
