"""From outcomes to the mean of an observable: a scheme for each built-in readout."""

from qecd.readouts.calibrated import CalibratedScheme
from qecd.readouts.debiased import DebiasedScheme
from qecd.readouts.scheme import PlainScheme, Scheme

SCHEMES: dict[str, type[Scheme]] = {
    PlainScheme.name: PlainScheme,
    DebiasedScheme.name: DebiasedScheme,
    CalibratedScheme.name: CalibratedScheme,
}
