#!/usr/bin/env python3
"""Runs redis-py's own tests against the node, and compares the result with Valkey's. See README.md."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

HERE = Path(__file__).resolve().parent
MODES = ("standalone", "cluster")


@dataclass
class Results:
    passed: set[str] = field(default_factory=set)
    complaints: dict[str, str] = field(default_factory=dict)


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def name_of(case: ElementTree.Element) -> str:
    """A test as pytest's command line takes it. The report has dots between folders, the file and classes alike."""
    parts = case.attrib["classname"].split(".")
    path = [part for part in parts if not part[:1].isupper()]
    return "::".join(["/".join(path) + ".py", *parts[len(path) :], case.attrib["name"]])


def run_suite(installed: Path, server: Path, mode: str, tests: Iterable[str] = ()) -> Results:
    with tempfile.NamedTemporaryFile(suffix=".xml") as report:
        command = [str(word) for word in (HERE / "suite", installed, server, mode, report.name, *tests)]
        suite = subprocess.run(command, check=False, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        if suite.returncode != 0:
            sys.exit(f"{suite.stdout[-4000:]}\nThe suite did not finish against {server}")
        cases = list(ElementTree.parse(report.name).iter("testcase"))
    results = Results()
    for case in cases:
        for detail in case:
            if detail.tag in ("failure", "error", "skipped"):
                results.complaints[name_of(case)] = f"{detail.tag}: {detail.get('message', '')}"[:400]
    results.passed = {name_of(case) for case in cases} - results.complaints.keys()
    return results


def passed_by_valkey(installed: Path, mode: str) -> set[str]:
    kept = installed / f"valkey-{mode}.txt"
    if not kept.exists():
        valkey = Path(output_of(HERE / "../../peers/folder", "valkey")) / "bin/valkey-server"
        passed = run_suite(installed, valkey, mode).passed
        if not passed:
            sys.exit("Valkey itself passed no test")
        kept.write_text("\n".join(sorted(passed)))
    return set(kept.read_text().splitlines())


def exclusions(mode: str) -> set[str]:
    excluded = set()
    for paragraph in (HERE / "exclusions.txt").read_text().strip().split("\n\n"):
        entries = [line.split(" ", 1) for line in paragraph.splitlines() if not line.startswith("#")]
        if entries and not paragraph.startswith("#"):
            sys.exit(f"exclusions.txt gives no reason for {entries[0]}")
        if unknown := {its_mode for its_mode, _ in entries} - set(MODES):
            sys.exit(f"exclusions.txt has unknown modes: {unknown}")
        excluded |= {test for its_mode, test in entries if its_mode == mode}
    return excluded


def compare(installed: Path, node: Path, mode: str, only: str) -> bool:
    yardstick = {test for test in passed_by_valkey(installed, mode) if only in test}
    excluded = {test for test in exclusions(mode) if only in test}
    if not yardstick:
        sys.exit(f"Valkey passes no {mode} test with {only!r} in its name")
    results = run_suite(installed, node, mode, sorted(yardstick) if only else ())
    # Some tests sleep and then look at the clock, and a busy machine fails those against any server.
    if doubtful := yardstick - results.passed - excluded:
        again = run_suite(installed, node, mode, sorted(doubtful))
        for test in sorted(again.passed):
            print(f"PASSED ONLY THE SECOND TIME {test}\n    {results.complaints.get(test, 'it did not run')}")
        results.passed |= again.passed

    failed = yardstick - results.passed - excluded
    stale = excluded & results.passed | excluded - yardstick
    for test in sorted(failed):
        print(f"FAILED {test}\n    {results.complaints.get(test, 'it did not run')}")
    for test in sorted(stale):
        print(
            f"REMOVE FROM exclusions.txt, as {'it passes' if test in yardstick else 'Valkey does not pass it'}: {test}"
        )
    passed = len(yardstick & results.passed)
    print(f"redis-py-{mode}: {passed} passed, {len(failed) + len(stale)} failed, {len(excluded - stale)} skipped")
    return not failed and not stale


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path, help="a folder with slotwise-node")
    parser.add_argument("--mode", choices=MODES, help="one mode instead of both")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the tests with this in their name")
    arguments = parser.parse_args()
    node = (arguments.programs / "slotwise-node").resolve(strict=True)
    installed = Path(output_of(HERE / "install"))
    verdicts = [compare(installed, node, mode, arguments.only) for mode in MODES if arguments.mode in (None, mode)]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
