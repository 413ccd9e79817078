"""From outcomes to the mean of an observable: a scheme for each built-in readout."""

from qecd._util.validation import shown
from qecd.errors import InputError
from qecd.readouts.calibrated import CalibratedScheme
from qecd.readouts.debiased import DebiasedScheme
from qecd.readouts.readout import Readout
from qecd.readouts.scheme import PlainScheme, Scheme

SCHEMES: dict[str, type[Scheme]] = {
    PlainScheme.name: PlainScheme,
    DebiasedScheme.name: DebiasedScheme,
    CalibratedScheme.name: CalibratedScheme,
}


def as_readout(readout: object) -> tuple[type[Scheme], Readout | None]:
    """Return the scheme that a user's ``readout=`` asks for, and any readout of their own."""
    if isinstance(readout, Readout):
        return PlainScheme, readout
    if isinstance(readout, type) and issubclass(readout, Readout):
        raise InputError(f"readout must be an object, not a class: write {readout.__name__}().")
    if not (isinstance(readout, str) and readout in SCHEMES):
        names = " or ".join(map(repr, SCHEMES))
        raise InputError(f"readout must be {names}, or a Readout, got {shown(readout)}.")
    return SCHEMES[readout], None
