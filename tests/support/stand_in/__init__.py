"""A stand-in for IBM's servers, beneath the whole of the real client.

Only urllib3's connection and the clock are replaced. So the login, the listing of instances, the
retries and every status and exception are the client's own. `network` carries the requests,
`servers` answers them, and `devices` runs the jobs.
"""

from stand_in.network import in_another_process, install
from stand_in.servers import NO_ANSWER, TOKEN, Instance, Servers

__all__ = ["NO_ANSWER", "TOKEN", "Instance", "Servers", "in_another_process", "install"]
