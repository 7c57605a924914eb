"""Two small servers on loopback: a faulty link in front of the real S3 server, and a webhook."""

import http.client
import json
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

_PIECE_BYTES = 64 << 10
_CONFLICT = b"<Error><Code>ConditionalRequestConflict</Code></Error>"


class Request(NamedTuple):
    method: str
    path: str
    size: int


class _Quiet(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def answer(self, status, body=b""):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def _serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler, bind_and_activate=False) as server:
        server.request_queue_size, server.handle_error = 128, lambda *_: None
        server.server_bind()
        server.server_activate()
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class Link:
    """`fault` may give a request a status, "drop" it, let it "hang", or pass it on and "lose" the answer."""

    def __init__(self):
        self.endpoint, self.requests, self.bytes_a_second = "", [], None
        self.fault, self._back_at = lambda request: None, 0.0
        self._wire = threading.Lock()

    def go_down(self, seconds):
        self._back_at = time.monotonic() + seconds

    def fault_of(self, request):
        self.requests.append(request)
        return "drop" if time.monotonic() < self._back_at else self.fault(request)

    def carry(self, size):
        """All connections share the one wire."""
        if self.bytes_a_second:
            with self._wire:
                time.sleep(size / self.bytes_a_second)


@contextmanager
def link_to(endpoint):
    link = Link()

    class Forwarding(_Quiet):
        def forward(self):
            size, body = int(self.headers.get("Content-Length", 0)), bytearray()
            while piece := self.rfile.read(min(_PIECE_BYTES, size - len(body))):
                link.carry(len(piece))
                body += piece
            fault = link.fault_of(Request(self.command, self.path, size))
            self.close_connection = fault in ("drop", "lose", "hang") or len(body) < size
            if fault == "hang":
                self.rfile.read(1)  # until the client gives up
            elif isinstance(fault, int):
                self.answer(fault, _CONFLICT if fault == 409 else b"")
            elif fault != "drop" and len(body) == size:
                with closing(http.client.HTTPConnection(endpoint.removeprefix("http://"))) as s3:
                    s3.request(self.command, self.path, bytes(body), dict(self.headers))
                    answer = s3.getresponse()
                    if fault != "lose":
                        self.pass_back(answer, answer.read())

        def pass_back(self, answer, body):
            self.send_response_only(answer.status)
            for name, value in answer.getheaders():
                if name.lower() not in ("content-length", "transfer-encoding", "connection"):
                    self.send_header(name, value)
            self.send_header("Content-Length", answer.getheader("Content-Length", len(body)))
            self.end_headers()
            for start in range(0, len(body), _PIECE_BYTES):
                link.carry(len(piece := body[start : start + _PIECE_BYTES]))
                self.wfile.write(piece)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward

    with _serving(Forwarding) as link.endpoint:
        yield link


class Receiver:
    """`statuses` are given first, in turn. "stall" answers a byte at a time, without end."""

    TOKEN = "T0KEN-in-the-path"

    def __init__(self):
        self.url, self.messages, self.statuses, self.headers = "", [], [], []

    def of(self, event):
        return [message for message in self.messages if message["event"] == event]


@contextmanager
def receiving():
    receiver, ended = Receiver(), threading.Event()

    class Receiving(_Quiet):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = receiver.statuses.pop(0) if receiver.statuses else 200
            if status == "stall":
                with suppress(OSError):
                    self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
                    while not ended.wait(0.1):
                        self.wfile.write(b"a")
                return
            if status == 200:
                receiver.headers.append(dict(self.headers))
                receiver.messages.append(message)
            self.answer(status, self.path.encode())

    with _serving(Receiving) as address:
        receiver.url = f"{address}/hooks/{Receiver.TOKEN}"
        try:
            yield receiver
        finally:
            ended.set()
