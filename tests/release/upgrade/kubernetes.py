"""The cluster on the testbed, under each build's own chart. `roll-on-kubernetes` has made the images."""

import base64
import json
from signal import Signals

from harness.processes import run
from harness.up import NAME, Json, resource
from harness.waiting import Failure, NotYet, until
from upgrade.platform import Build

OPERATOR = ("--namespace", "slotwise-system")
# The node's image has no shell, so signals come from a second container.
POD = {
    "shareProcessNamespace": True,
    "containers": [
        {"name": "shell", "image": "busybox:local", "command": ["sh", "-c", "trap exit TERM; sleep inf & wait"]}
    ],
}


def get(*what: str) -> Json:
    text = run("kubectl", "get", *what, "--ignore-not-found", "--output", "json")
    if not text:
        raise NotYet(f"there is no {' '.join(what)}")
    found: Json = json.loads(text)
    return found


def edit(spec: Json) -> None:
    run("kubectl", "patch", f"rdc/{NAME}", "--type", "merge", "--patch", json.dumps({"spec": spec}))


def image_of(pod: Json) -> str:
    return str(next(it["image"] for it in pod["spec"]["containers"] if it["name"] == "node"))


def pods() -> list[Json]:
    return list(get("pods", "--selector", f"app.kubernetes.io/instance={NAME}")["items"])


class Kubernetes:
    seed = (f"{NAME}.default.svc.cluster.local", 6379)

    def __init__(self, builds: list[Build]) -> None:
        self._builds = {f"slotwise-node:{build.name}": build for build in builds}

    def create(self, build: Build, spec: Json) -> None:
        self._install(build)
        run("kubectl", "wait", "--for", "condition=Established", "crd/redisclusters.slotwise.dev")
        run("kubectl", "apply", "--filename", "-", stdin=json.dumps(resource({**spec, "podTemplate": {"spec": POD}})))

    def password(self) -> str:
        return base64.b64decode(get(f"secret/{NAME}-auth")["data"]["password"]).decode()

    def status(self) -> Json:
        found = get(f"rdc/{NAME}")
        status: Json = found.get("status", {})
        if status.get("observedGeneration") != found["metadata"]["generation"]:
            raise NotYet("the edit has not been seen")
        return status

    def build_of(self, node: Json) -> Build:
        pod = get(f"pod/{node['name']}")
        if not node.get("address", "").startswith(f"{pod['status'].get('podIP')}:"):
            raise NotYet(f"the status is of an earlier pod {node['name']}")
        return self._builds[image_of(pod)]

    def replace_operator(self, build: Build) -> None:
        before = {pod["metadata"]["uid"] for pod in pods()}
        self._install(build)
        operators = ("pods", *OPERATOR, "--selector", "app.kubernetes.io/name=slotwise-operator")
        wanted = {f"slotwise-operator:{build.name}"}
        until(
            "the old operator to go",
            lambda: {it["spec"]["containers"][0]["image"] for it in get(*operators)["items"]} == wanted,
        )
        # Only a status for a new generation shows that the new operator has made a pass.
        edit({"credentialOverlapSeconds": get(f"rdc/{NAME}")["spec"]["credentialOverlapSeconds"] + 1})
        until("the new operator to find the cluster ready", lambda: self.status()["phase"] == "Ready", patience_s=300)
        if {pod["metadata"]["uid"] for pod in pods()} != before:
            raise Failure("a change of the operator has restarted nodes")

    def replace_replica(self, build: Build) -> None:
        edit({"image": f"slotwise-node:{build.name}"})
        # The first pod takes seconds to go and to come back in sync, and the operator waits for that.
        until(
            "the rollout to begin",
            lambda: any("deletionTimestamp" in pod["metadata"] for pod in pods()),
            patience_s=300,
        )
        edit({"paused": True})

    def replace_nodes(self, build: Build) -> None:
        """The rollout goes on by itself after the reshard."""

    def set_shards(self, shards: int) -> None:
        edit({"shards": shards, "paused": False})

    def signal(self, node: Json, process_id: int, signal: Signals) -> None:
        run("kubectl", "exec", node["name"], "--container", "shell", "--", "kill", f"-{signal.value}", process_id)

    def close(self, has_failed: bool) -> None:
        if has_failed:
            print(run("kubectl", "get", "rdc,pods", "--output", "wide"))
            print(
                run(
                    "kubectl", "logs", *OPERATOR, "--selector", "app.kubernetes.io/name=slotwise-operator", "--tail", 60
                )
            )
            nodes = ("--selector", f"app.kubernetes.io/instance={NAME}", "--container", "node")
            print(run("kubectl", "logs", *nodes, "--prefix", "--ignore-errors", "--tail", 20))

    def _install(self, build: Build) -> None:
        chart = build.source / "charts/slotwise-operator"
        images = f"image.tag={build.name},nodeImage.tag={build.name}"
        run(
            "helm",
            "upgrade",
            "--install",
            "slotwise",
            chart,
            *OPERATOR,
            "--create-namespace",
            "--set",
            images,
            "--wait",
        )
