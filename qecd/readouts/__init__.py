"""From outcomes to the mean of an observable: one class for each readout."""

from qecd.readouts.base import Readout
from qecd.readouts.calibrated import CalibratedReadout
from qecd.readouts.debiased import DebiasedReadout
from qecd.readouts.plain import PlainReadout

READOUTS: dict[str, type[Readout]] = {
    PlainReadout.name: PlainReadout,
    DebiasedReadout.name: DebiasedReadout,
    CalibratedReadout.name: CalibratedReadout,
}
