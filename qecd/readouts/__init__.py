"""From outcomes to the mean of an observable: a scheme for each built-in readout."""

from qecd.readouts.calibrated import CalibratedScheme
from qecd.readouts.debiased import DebiasedScheme
from qecd.readouts.scheme import READOUTS, PlainScheme, Scheme

SCHEMES: dict[str, type[Scheme]] = {
    PlainScheme.name: PlainScheme,
    DebiasedScheme.name: DebiasedScheme,
    CalibratedScheme.name: CalibratedScheme,
}
NAMES = tuple(SCHEMES | READOUTS)
"""What ``readout=`` takes by name. Each of ``READOUTS`` has the plain scheme."""
