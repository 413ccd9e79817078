"""Connect the real client to the stand-in, with the network shut off and a clock that jumps."""

import atexit
import io
import json
import pickle
import socket
import ssl
import subprocess
import sys
import time
import traceback
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
import urllib3
from paths import SUPPORT

from stand_in.servers import NO_ANSWER, STATE_FILE, TOKEN, Refusal, Request

_ENVIRONMENT = {
    "QISKIT_IBM_TOKEN": TOKEN,
    "QISKIT_IBM_CHANNEL": "ibm_quantum_platform",
    "QISKIT_IBM_URL": "https://cloud.invalid",
    "QISKIT_IBM_INSTANCE": "",
    "IAM_URL": "https://iam.cloud.invalid",
    "USAGE_DATA_OPT_OUT": "True",  # or the client inspects the stack for every request
}


class _Connection(urllib3.connection.HTTPSConnection):
    """Hands each request to the servers, in place of a socket."""

    servers = None
    is_verified = True

    def connect(self):
        pass

    def request(self, method, url, body=None, headers=None, **options):
        address = urlsplit(url)
        path = address.path.removeprefix("/api/v1")
        self._asked = Request(f"{method} {path}", parse_qs(address.query), dict(headers), body)

    def getresponse(self):
        try:
            status, content = 200, self.servers.answer(self._asked)
        except Refusal as refusal:
            status, content = refusal.status, {"errors": [{"message": refusal.message}]}
        except Exception:  # the client would take it for IBM's fault, and might swallow it
            pytest.fail(f"The stand-in broke:\n{traceback.format_exc()}")
        if status == NO_ANSWER:
            raise ConnectionResetError(f"Connection reset for apikey={TOKEN}")
        text = content if isinstance(content, str) else json.dumps(content)
        return urllib3.HTTPResponse(
            io.BytesIO(text.encode()),
            headers={"Content-Type": "application/json"},
            status=status,
            preload_content=False,
        )


def install(servers, patch):
    """Send all HTTPS to these servers, and let the time pass on their clock."""

    def shut_off(*arguments, **options):
        pytest.fail("A test used the network.")  # which no `except Exception` catches

    for name, value in _ENVIRONMENT.items():
        patch.setenv(name, value)
    for name in ("getaddrinfo", "gethostbyname"):
        patch.setattr(socket, name, shut_off)
    for name in ("connect", "connect_ex"):
        patch.setattr(socket.socket, name, shut_off)
    patch.setattr("requests.sessions.get_environ_proxies", lambda *_, **__: {})
    patch.setattr(_Connection, "servers", servers)
    patch.setattr(urllib3.HTTPSConnectionPool, "ConnectionCls", _Connection)
    patch.setattr(ssl.SSLContext, "load_verify_locations", lambda *_: None)  # slow, and unused
    patch.setattr(time, "sleep", servers.sleep)
    patch.setattr(time, "monotonic", lambda: servers.now)
    return servers


def in_another_process(servers, script):
    """Run a script against the servers, and take over the state in which it leaves them."""
    servers.save()
    prelude = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.insert(0, {str(SUPPORT)!r})
import numpy, qecd, stand_in
servers = stand_in.network.take_over()
"""
    process = subprocess.run([sys.executable, "-c", prelude + script], capture_output=True)
    vars(servers).update(vars(_saved()))
    return process


def take_over():
    """Go on with the servers that another process has saved."""
    servers = install(_saved(), pytest.MonkeyPatch())
    atexit.register(servers.save)
    return servers


def _saved():
    return pickle.loads(Path(STATE_FILE).read_bytes())
