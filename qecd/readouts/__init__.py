"""From outcomes to the mean of an observable: one class for each readout."""

from qecd.readouts.base import PlainReadout, Readout
from qecd.readouts.calibrated import CalibratedReadout
from qecd.readouts.debiased import DebiasedReadout

READOUTS: dict[str, type[Readout]] = {
    PlainReadout.name: PlainReadout,
    DebiasedReadout.name: DebiasedReadout,
    CalibratedReadout.name: CalibratedReadout,
}
