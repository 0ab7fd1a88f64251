"""The names that users' programs, files and dashboards hold, as a build itself gives them."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

from harness import schema
from harness.api_server import METRICS_PORT, operator
from harness.client import LOOPBACK, pairs
from harness.processes import node, run
from harness.up import resource
from harness.waiting import Failure, until


@dataclass
class Build:
    programs: Path
    source: Path
    scratch: Path


def commands(build: Build) -> Iterator[str]:
    with node(build.programs, build.scratch, 6379) as client:
        yield from client.call("COMMAND", "LIST")
    (build.scratch / "sentinel.conf").touch()
    with node(build.programs, build.scratch, 26379, "sentinel.conf", "--sentinel") as sentinel:
        yield from (f"{name} in a Sentinel" for name in sentinel.call("COMMAND", "LIST"))


def settings(build: Build) -> Iterator[str]:
    with node(build.programs, build.scratch, 6379) as client:
        yield from pairs(client.call("CONFIG", "GET", "*"))
    # CONFIG GET shows neither choices nor directives such as `user`, and shows settings that have no effect.
    # The manual is generated from the table of settings, and another test holds it to that.
    implemented = (build.source / "docs/settings.md").read_text().split("\n## ")[1]
    for names, values in re.findall(r"^\| (`.*?) \| (.*?) \|", implemented, re.MULTILINE):
        name, *aliases = re.findall("`(.*?)`", names)
        yield from (f"{each} has effect" for each in (name, *aliases))
        if re.fullmatch(r"[-\w`]+(, [-\w`]+)+", values) and values != "yes, no":
            yield from (f"{name} = {choice.strip('`')}" for choice in values.split(", "))


def flags_of(program: Path, *command: str) -> Iterator[str]:
    text = run(program, *command, "--help")
    start = " ".join((program.name, *command))
    yield start
    for short, long, rest in re.findall(r"^ +(?:(-\w), )?(--[-\w]+)(.*)", text, re.MULTILINE):
        yield from (f"{start} {flag}" for flag in (short, long) if flag)
        for choices in re.findall(r"\[possible values: (.*?)\]", rest):
            yield from (f"{start} {long} {choice}" for choice in choices.split(", "))
    listed = text.partition("\nCommands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"^  (\S+)", listed, re.MULTILINE):
        if name != "help":
            yield from flags_of(program, *command, name)


def flags(build: Build) -> Iterator[str]:
    yield from flags_of(build.programs / "slotwise")
    usage = run(build.programs / "slotwise-node", "--help").partition("\n\n")[0]
    yield from (f"slotwise-node {flag}" for flag in re.findall("--[a-z]+", usage))


def series(port: int) -> Iterator[str]:
    connection = HTTPConnection(LOOPBACK, port, timeout=30)
    connection.request("GET", "/metrics")
    page = connection.getresponse().read().decode()
    yield from (f"{name}: {kind}" for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", page, re.MULTILINE))
    for name, labels in re.findall(r"^(\w+)(\{.*\})? ", page, re.MULTILINE):
        yield name
        yield from (f"{name}{{{label}}}" for label in re.findall(r'(\w+)="', labels))


def node_metrics(build: Build) -> Iterator[str]:
    with node(build.programs, build.scratch, 6379, "--cluster-enabled", "yes", "--admin-port", 9121) as client:
        client.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        until("a write", lambda: client.call("SET", "key", "value"))
        yield from series(9121)


def operator_metrics(build: Build) -> Iterator[str]:
    # Some series exist only for a cluster that has served, has a certificate, or is owed a backup.
    storage = {"endpoint": f"http://{LOOPBACK}:9000", "bucket": "backups", "secretName": "absent"}
    cluster = resource({"tls": {}, "backup": {"schedule": "0 3 * * *", "s3": storage}})
    past = "2020-01-01T03:00:00Z"
    cluster["metadata"]["creationTimestamp"] = past
    cluster["status"] = {"bootstrapped": True, "backup": {"nextAt": past, "dueSince": past}}
    with operator(build.programs, build.scratch, cluster) as status:
        if "certificateExpires" not in status:
            raise Failure(f"the operator's pass ended early: {status}")
        yield from series(METRICS_PORT)


def resource_fields(build: Build) -> Iterator[str]:
    for definition in schema.definitions(build.programs):
        names = definition["names"]
        yield from (f"{names['kind']} as {name}" for name in (names["plural"], *names.get("shortNames", [])))
        for version in definition["versions"]:
            if version["served"] == "true":
                start = f"{names['kind']} {version['name']}"
                yield from (f"{start} {field}" for field in schema.fields(version["schema"]["openAPIV3Schema"]))


def chart_values(build: Build) -> Iterator[str]:
    """Helm refuses a value that the schema lacks."""
    return schema.fields(json.loads((build.source / "charts/slotwise-operator/values.schema.json").read_text()))


LISTS: dict[str, Callable[[Build], Iterator[str]]] = {
    "commands": commands,
    "settings": settings,
    "flags": flags,
    "node-metrics": node_metrics,
    "operator-metrics": operator_metrics,
    "resource-fields": resource_fields,
    "chart-values": chart_values,
}
