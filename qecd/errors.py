"""The exceptions and warnings of the package."""


class QECDError(Exception):
    """Base class of every error that qecd raises on purpose."""


class InputError(QECDError, ValueError):
    """An argument is not valid. The message names it and says what would serve."""


class TooLargeError(InputError):
    """A dense array, a circuit or a run would pass a stated limit."""


class FileError(InputError):
    """A file cannot be used, and the message names it."""


class CompositionError(QECDError):
    """Maps do not meet: their levels differ, or one takes states and the other observables."""


class MissingHookError(QECDError):
    """A level lacks one of the methods through which it is checked."""


class NotQuasiperiodicError(QECDError):
    """An orbit is not periodic or quasiperiodic. The message says what it does instead."""


class CostWarning(UserWarning):
    """A run may cost more than the user expects. The message says why."""


class HorizonWarning(UserWarning):
    """A system cannot vouch for all times, or for those of a run. The message says how far."""


class NoiseWarning(UserWarning):
    """A device's noise spoils a run, or is missing from its error bars. The message says how."""


class PoorFitWarning(UserWarning):
    """A fit cannot vouch for its record, or for some times. The message names the cause."""


class ResolutionWarning(UserWarning):
    """Part of an observable could not be resolved. The message says how much."""


WARNINGS = (CostWarning, HorizonWarning, NoiseWarning, PoorFitWarning, ResolutionWarning)
