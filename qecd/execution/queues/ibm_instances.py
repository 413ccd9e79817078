"""The instances of an IBM account: which may take a run, and the devices and quota of each."""

import functools
from typing import Any, Literal, Self

import attrs

from qecd._util.formats import Json
from qecd.execution.queues.base import is_outage
from qecd.execution.tariff import in_words

HOW_TO_NAME = (
    "To choose an instance, name it in the account: in QISKIT_IBM_INSTANCE beside "
    "QISKIT_IBM_TOKEN, or with save_account(instance=...)."
)

_FREE, _UNKNOWN = ("free", "trial"), "unknown"


@attrs.frozen
class Instance:
    """A part of an account, with its own plan, devices and quota.

    Attributes:
        crn: Its Cloud Resource Name, by which IBM knows it.
        name: What the user calls it.
        plan: Such as ``"open"``.
        pricing: Such as ``"free"`` or ``"paygo"``; ``"unknown"`` if IBM's catalog did not say.
    """

    crn: str
    name: str
    plan: str = _UNKNOWN
    pricing: str = _UNKNOWN

    @classmethod
    def of(cls, entry: Json) -> Self:
        """Read an entry of the client's ``instances()``."""
        return cls(entry["crn"], entry["name"], entry["plan"], entry["pricing_type"] or _UNKNOWN)

    @classmethod
    def find(cls, service: Any, key: str) -> Self:
        """Return the account's instance with this CRN or name."""
        found = [entry for entry in service.instances() if key in (entry["crn"], entry["name"])]
        return cls.of(found[0]) if found else cls(key, key)

    def __str__(self) -> str:
        price = "free" if self.is_free else "paid" if self.is_paid else "may be paid"
        return f"{self.name} ({self.plan} plan, {price})"

    @property
    def is_free(self) -> bool:
        """Whether it is known to cost nothing."""
        return self.pricing in _FREE

    @property
    def is_paid(self) -> bool:
        """Whether it is known to cost money."""
        return self.pricing not in (*_FREE, _UNKNOWN)

    def devices(self, service: Any, name: str | None = None, **needs: object) -> list[Any]:
        """Return its devices that meet these needs. None are returned only if it has none."""
        find = functools.partial(service.backends, name, instance=self.crn, **needs)
        if devices := find():
            return list(devices)
        # The client hides every error in listing and loading. Only its HTTP layer shows them.
        try:
            client = service._get_api_client(self.crn)
            for listed in client.list_backends():
                if name in (None, listed["name"]):
                    client.backend_configuration(listed["name"])
        except Exception as error:
            if is_outage(error):
                raise
        return list(find())


@attrs.frozen
class Quota:
    """What an instance has left, in each unit that IBM states. No fixed rate joins the two."""

    seconds: float | None
    resource_units: float | None

    @classmethod
    def of(cls, usage: Json, kind: Literal["limit", "allocation"]) -> Self:
        """Read the client's ``usage()``, whose own remainder does not tell these kinds apart."""

        def left(unit: str) -> float | None:
            if (whole := usage.get(f"usage_{kind}_{unit}")) is None:
                return None
            return max(0.0, float(whole) - float(usage.get(f"usage_consumed_{unit}") or 0))

        return cls(left("seconds"), left("ru"))

    def __str__(self) -> str:
        return in_words(self.seconds, self.resource_units)

    def is_short_of(self, seconds: float) -> bool:
        """Tell whether it is sure not to cover so many seconds."""
        return self.resource_units == 0 or (self.seconds is not None and self.seconds < seconds)


def allowed_instances(service: Any) -> list[Instance]:
    """Return those that the account's settings allow: by its preference, or else the free first."""
    account = service.active_account()
    if named := account.get("instance"):
        return [Instance.find(service, named)]
    tags = {tag.lower() for tag in account.get("tags", ())}
    instances = [
        Instance.of(entry)
        for entry in service.instances()
        if tags <= set(entry["tags"] or ()) and account.get("region", "") in entry["crn"]
    ]
    if plans := account.get("plans_preference"):
        return [one for plan in plans for one in instances if one.plan == plan.lower()]
    return sorted(instances, key=lambda one: (not one.is_free, one.is_paid))


def unasked_instances(allowed: list[Instance]) -> list[Instance]:
    """Return those that could cost money, where the user may expect the run to be free."""
    if len(allowed) < 2 or allowed[0].is_paid:
        return []
    return [one for one in allowed if not one.is_free]
