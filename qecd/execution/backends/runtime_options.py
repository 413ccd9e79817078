"""The user's options for IBM's Sampler, and what they change in a run's cost."""

from collections.abc import Mapping
from typing import Any, Self

import attrs

from qecd._util.formats import Json
from qecd._util.validation import shown
from qecd.errors import InputError
from qecd.execution.partition import ceil_div

_USUAL_RANDOMIZATIONS, _FEWEST_SHOTS_EACH = 32, 64  # what the client takes for "auto"


@attrs.frozen
class RuntimeOptions:
    """Valid ``SamplerOptions``, as the JSON data of those that differ from the defaults."""

    values: Json = attrs.field(factory=dict)

    @classmethod
    def of(cls, given: object) -> Self:
        """Check a dictionary or a ``SamplerOptions``."""
        if given is None:
            return cls()
        from qiskit_ibm_runtime.options_models import SamplerOptions  # slow to load

        if not isinstance(given, Mapping | SamplerOptions):
            raise InputError(
                f"sampler_options must be a dict or a SamplerOptions, got {shown(given)}."
            )
        try:
            options = given if isinstance(given, SamplerOptions) else SamplerOptions(**given)
            return cls(_pruned(options.model_dump(mode="json", exclude_defaults=True)))
        except (ValueError, TypeError) as error:
            faults: list[Any] = getattr(error, "errors", list)()
            text = "; ".join(f"{'.'.join(map(str, f['loc']))}: {f['msg']}" for f in faults)
            raise InputError(
                f"IBM's Sampler does not take these sampler_options: {text or error}."
            ) from None

    def __attrs_post_init__(self) -> None:
        if self._get("execution", "meas_type"):
            raise InputError("sampler_options must leave meas_type alone: a run counts bits.")
        if self._get("twirling", "num_randomizations") and self._shots_each:
            raise InputError(
                "sampler_options may set num_randomizations or shots_per_randomization, but not "
                "both: together they would overrule shots."
            )
        if self.cap is not None and self.cap < 1:
            raise InputError(f"max_execution_time must be at least 1 second, got {self.cap}.")

    @property
    def cap(self) -> int | None:
        """The limit on the seconds of each job, if the user has set one."""
        cap: int | None = self.values.get("max_execution_time")
        return cap

    @property
    def tags(self) -> list[str]:
        """The user's own tags for the jobs."""
        return list(self._get("environment", "job_tags") or [])

    @property
    def repetition_delay(self) -> float | None:
        """The seconds between shots, if the user has set them."""
        delay: float | None = self._get("execution", "rep_delay")
        return delay

    @property
    def twirls(self) -> bool:
        """Whether gates or measurements are twirled."""
        return bool(
            self._get("twirling", "enable_gates") or self._get("twirling", "enable_measure")
        )

    @property
    def decouples(self) -> bool:
        """Whether idle qubits are decoupled."""
        return bool(self._get("dynamical_decoupling", "enable"))

    @property
    def randomizations(self) -> int:
        """About how many circuits each setting becomes."""
        if not self.twirls:
            return 1
        return int(self._get("twirling", "num_randomizations") or _USUAL_RANDOMIZATIONS)

    def shots_taken(self, shots: int) -> int:
        """Return the shots that a setting gets, since all its randomizations get equally many."""
        if not self.twirls:
            return shots
        if count := self._get("twirling", "num_randomizations"):
            return int(count * ceil_div(shots, count))
        each = self._shots_each or max(_FEWEST_SHOTS_EACH, ceil_div(shots, _USUAL_RANDOMIZATIONS))
        return each * ceil_div(shots, each)

    def identity(self) -> Json:
        """Return those that change the outcomes."""
        harmless = ("max_execution_time", "environment", "default_shots")
        return {name: value for name, value in self.values.items() if name not in harmless}

    @property
    def _shots_each(self) -> int | None:
        shots: int | None = self._get("twirling", "shots_per_randomization")
        return shots

    def _get(self, group: str, name: str) -> Any:
        return self.values.get(group, {}).get(name)


def _pruned(values: Json) -> Json:
    return {name: value for name, value in values.items() if value != {}}
