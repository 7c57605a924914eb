"""What `forebay serve` does beside running flows: it watches them, and offers metrics."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial

from forebay.flows import webhook
from forebay.flows.alerts import cause_of
from forebay.flows.metrics import Metrics
from forebay.flows.watch import Watch, Watched, close_records
from prometheus_client import CollectorRegistry, start_http_server

from forebay import logs
from forebay.errors import refuse

__all__ = ["Watched", "monitoring"]

log = logging.getLogger("forebay")
LOOK_SECONDS, RECORDS_SECONDS = 10.0, 60.0


@contextmanager
def monitoring(
    schedules: Sequence[Watched], metrics_host: str = "127.0.0.1", metrics_port: int | None = None
) -> Iterator[None]:
    """Each duty has a thread of its own, so that storage that is away holds up no alert."""
    webhook.configured_url()
    with ExitStack() as stack:
        ended = threading.Event()
        stack.callback(ended.set)
        if logs.is_json():  # serving has no result to print, so all that it prints is its log
            stack.enter_context(redirect_stdout(sys.stderr))
        if metrics_port is not None:
            metrics = stack.enter_context(_offered(metrics_host, metrics_port))
            for schedule in schedules:
                duty = f"Reading the metrics of {schedule.name}"
                _repeat(partial(metrics.refresh, schedule), duty, LOOK_SECONDS, ended)
        _repeat(Watch(schedules).look, "Watching the runs", LOOK_SECONDS, ended)
        for schedule in schedules:
            duty = f"Keeping the records of {schedule.name}"
            _repeat(partial(close_records, schedule), duty, RECORDS_SECONDS, ended)
        yield


@contextmanager
def _offered(host: str, port: int) -> Iterator[Metrics]:
    metrics, registry = Metrics(), CollectorRegistry()
    registry.register(metrics)
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, OverflowError) as error:
        problem = f"{host}:{port} cannot be listened on ({getattr(error, 'strerror', error)})"
        raise refuse("--metrics-port", "", problem, "Choose another port or host") from None
    try:
        yield metrics
    finally:
        server.shutdown()
        server.server_close()


def _repeat(work: Callable[[], None], duty: str, seconds: float, ended: threading.Event) -> None:
    def loop() -> None:
        last_fault = None
        while not ended.is_set():
            fault = None
            try:
                work()
            except Exception as error:  # whatever it was, the next round may go well
                fault = cause_of(error)
                if fault != last_fault:
                    log.warning("%s failed: %s", duty, fault)
            last_fault = fault
            ended.wait(seconds)

    threading.Thread(target=loop, name=duty, daemon=True).start()
