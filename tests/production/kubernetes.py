"""A stand-in for the Kubernetes API. It allows what the chart's Role allows, and runs jobs locally."""

import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from tests.production.charts import NAMESPACE, certificate

TOKEN = "test-token"


class Api:
    def __init__(self, node, role):
        self._node, self._rules, self.jobs, self.processes = node, role["rules"], {}, {}

    def answer(self, method, url, body):
        group, _, rest = url.path.partition(f"/v1/namespaces/{NAMESPACE}/")
        resource, _, name = rest.partition("/")
        verb = {"POST": "create", "DELETE": "delete", "GET": "get" if name else "list"}[method]
        group = {"/api": "", "/apis/batch": "batch"}[group]
        if not any(
            group in rule["apiGroups"] and resource in rule["resources"] and verb in rule["verbs"]
            for rule in self._rules
        ):
            return 403, {"message": f"{verb} {resource} is forbidden"}
        if verb == "create":
            name = body["metadata"]["name"] = body["metadata"]["generateName"] + str(
                len(self.processes)
            )
            self.processes[name] = self._node.start(name, body["spec"]["template"]["spec"])
            self.jobs[name] = body
        if verb == "list":
            key, _, value = parse_qs(url.query)["labelSelector"][0].partition("=")
            if resource == "pods":
                return 200, {"items": [self._pod(value)]}
            names = [
                n for n, job in self.jobs.items() if job["metadata"]["labels"].get(key) == value
            ]
            return 200, {"items": list(map(self._job, names))}
        if name not in self.jobs:
            return 404, {}
        if verb == "delete":
            self.processes[name].kill()
            return 200, self.jobs.pop(name)
        return 200, self._job(name)

    def _job(self, name):
        code = self.processes[name].popen.poll()
        ended = (
            [] if code is None else [{"type": "Failed" if code else "Complete", "status": "True"}]
        )
        return self.jobs[name] | {"status": {"conditions": ended}}

    def _pod(self, name):
        process = self.processes[name]
        end = {"exitCode": process.popen.returncode, "message": process.output[-2048:]}
        return {"status": {"containerStatuses": [{"state": {"terminated": end}}]}}


@contextmanager
def serving(node, role, folder):
    """Serve over TLS, and give the node's pods the address and an account."""
    api, keys = Api(node, role), certificate()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
            known = self.headers["Authorization"] == f"Bearer {TOKEN}"
            code, answer = (
                api.answer(self.command, urlsplit(self.path), body) if known else (401, {})
            )
            data = json.dumps(answer).encode()
            self.send_response_only(code)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)

        do_POST = do_DELETE = do_GET

    (folder / "api.pem").write_text(keys["tls.crt"] + keys["tls.key"])
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "api.pem")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        node.account = {"token": TOKEN, "ca.crt": keys["ca.crt"], "namespace": NAMESPACE}
        node.env["KUBERNETES_SERVICE_HOST"] = "127.0.0.1"
        node.env["KUBERNETES_SERVICE_PORT"] = str(server.server_port)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield api
        finally:
            server.shutdown()
