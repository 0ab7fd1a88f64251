#!/usr/bin/env python3
"""Checks that a build opens the files of every release whole, and has all their names. See README.md."""

import argparse
import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from golden import KINDS
from harness.contents import differences
from harness.processes import CHECKOUT, isolate
from harness.waiting import Failure, NotYet
from names import LISTS, Build

RECORDS = Path(__file__).resolve().parent / "records"

# Gives what is wrong.
Check = Callable[[Build], list[str]]


def lost_names(record: Path, name: str, build: Build) -> list[str]:
    released = set((record / "names" / f"{name}.txt").read_text().splitlines())
    if not released:
        return ["the recorded list is empty"]
    return [f"gone: {line}" for line in sorted(released - set(LISTS[name](build)))]


def misread(record: Path, name: str, build: Build) -> list[str]:
    expected = json.loads((record / "expected" / f"{name}.json").read_text())
    copy = shutil.copytree(record / "files" / name, build.scratch / name)
    return differences(expected, KINDS[name].read(build.programs, copy))


def checks() -> Iterator[tuple[str, Check]]:
    for record in sorted(path for path in RECORDS.iterdir() if path.is_dir()):
        yield from ((f"{record.name}/names/{name}", partial(lost_names, record, name)) for name in LISTS)
        yield from ((f"{record.name}/files/{name}", partial(misread, record, name)) for name in KINDS)


def passes(title: str, check: Check, programs: Path) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            problems = check(Build(programs, CHECKOUT, Path(scratch)))
        except (Failure, NotYet, OSError) as error:
            problems = [str(error)]
    print(f"{'FAILED' if problems else 'ok':<6} {title}", *problems, sep="\n    ", flush=True)
    return not problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path, help="a folder with slotwise and slotwise-node")
    parser.add_argument("only", nargs="?", default="", help="only the checks with this in their name")
    arguments = parser.parse_args()
    isolate()
    programs = arguments.programs.resolve()
    verdicts = [passes(title, check, programs) for title, check in checks() if arguments.only in title]
    print(f"release: {sum(verdicts)} passed, {verdicts.count(False)} failed")
    sys.exit(0 if verdicts and all(verdicts) else 1)


if __name__ == "__main__":
    main()
