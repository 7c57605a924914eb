"""The probe of `forebay serve`. Prefect's own server would also let anyone stop the process."""

from __future__ import annotations

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prefect.runner import Runner
from prefect.runner.server import perform_health_check
from prefect.settings import PREFECT_RUNNER_SERVER_ENABLE, get_current_settings, temporary_settings

from forebay.errors import refuse


@contextmanager
def answering_probes(runner: Runner) -> Iterator[None]:
    """Serve `GET /health` and nothing else, if and where Prefect's settings ask for its server."""
    settings = get_current_settings().runner.server
    if not settings.enable:
        yield
        return
    check = perform_health_check(runner)

    class Probe(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if self.path != "/health":
                self.send_error(HTTPStatus.NOT_FOUND)
                return
            answer = check()
            self.send_response(answer.status_code)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(answer.body)))
            self.end_headers()
            self.wfile.write(answer.body)

        def do_POST(self) -> None:
            self.send_error(HTTPStatus.NOT_FOUND)

        def log_message(self, format: str, *args: Any) -> None:
            """Probes come every few seconds, and would bury the log."""

    class Listener(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

    try:
        listener = Listener((settings.host, settings.port), Probe)
    except OSError as error:
        problem = f"{settings.host}:{settings.port} cannot be opened: {error.strerror}"
        raise refuse("PREFECT_RUNNER_SERVER_PORT", "", problem, "Choose another port") from None
    threading.Thread(target=listener.serve_forever, name="forebay-health", daemon=True).start()
    with listener, temporary_settings({PREFECT_RUNNER_SERVER_ENABLE: False}):
        try:
            yield
        finally:
            listener.shutdown()
