"""Just enough of Kubernetes for the operator to lead and to make a pass: objects are kept, and nothing acts on them."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from harness.client import LOOPBACK
from harness.processes import Process
from harness.up import NAME, Json
from harness.waiting import NotYet, until

CLUSTER_PATH = f"/apis/slotwise.dev/v1alpha1/namespaces/default/redisclusters/{NAME}"
METRICS_PORT = 8080


class ApiServer(ThreadingHTTPServer):
    def __init__(self, cluster: Json) -> None:
        super().__init__((LOOPBACK, 0), Handler)
        metadata = {**cluster["metadata"], "namespace": "default", "uid": "1", "resourceVersion": "1"}
        self.objects = {CLUSTER_PATH: {**cluster, "metadata": metadata}}
        self.statuses: list[Json] = []
        self.closed = threading.Event()


class Handler(BaseHTTPRequestHandler):
    server: ApiServer

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        # After the group and version, and perhaps a namespace, come the kind and perhaps a name.
        words = path.split("/")[3 if path.startswith("/api/") else 4 :]
        if "watch=true" in query:
            self.server.closed.wait()
        elif len(words) % 2 == 1:
            items = [found for at, found in self.server.objects.copy().items() if at.split("/")[-2] == words[-1]]
            self.answer(200, {"metadata": {"resourceVersion": "1"}, "items": items})
        elif path in self.server.objects:
            self.answer(200, self.server.objects[path])
        else:
            self.answer(404, {"kind": "Status", "status": "Failure", "reason": "NotFound", "code": 404})

    def store(self) -> None:
        path = self.path.partition("?")[0]
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.command == "POST":
            path += "/" + body["metadata"]["name"]
        if path == f"{CLUSTER_PATH}/status":
            self.server.statuses.append(body["status"])
        path = path.removesuffix("/status")
        old = self.server.objects.get(path, {})
        metadata = {**old.get("metadata", {}), **body.get("metadata", {}), "resourceVersion": "1"}
        self.server.objects[path] = {**old, **body, "metadata": metadata}
        self.answer(200, self.server.objects[path])

    do_POST = do_PUT = do_PATCH = store

    def answer(self, code: int, body: Json) -> None:
        self.send_response(code)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, format: str, *args: object) -> None:
        """The operator's log says more."""


@contextmanager
def operator(programs: Path, folder: Path, cluster: Json) -> Iterator[Json]:
    """Runs the operator on one resource whose pods are all gone, and gives the first status that it writes."""
    server = ApiServer(cluster)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    kubeconfig = {
        "clusters": [{"name": "test", "cluster": {"server": f"http://{LOOPBACK}:{server.server_port}"}}],
        "contexts": [{"name": "test", "context": {"cluster": "test"}}],
        "current-context": "test",
    }
    (folder / "kubeconfig").write_text(json.dumps(kubeconfig))
    command = (programs / "slotwise", "operator", "--http-address", f"{LOOPBACK}:{METRICS_PORT}")
    process = Process(*command, folder=folder, environment={"KUBECONFIG": "kubeconfig"})

    def first_status() -> Json:
        process.assert_running()
        if not server.statuses:
            raise NotYet(process.output()[-1000:])
        return server.statuses[0]

    try:
        yield until("the operator to write a status", first_status)
    finally:
        process.kill()
        server.closed.set()
        server.shutdown()
        server.server_close()
