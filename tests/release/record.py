#!/usr/bin/env python3
"""Records a release: has its build write the golden files, and lists its names. See README.md."""

import argparse
import json
import tempfile
from pathlib import Path

from golden import KINDS
from harness.processes import isolate
from names import LISTS, Build


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path, help="a folder with the release's slotwise and slotwise-node")
    parser.add_argument("source", type=Path, help="the release's source tree")
    parser.add_argument("record", type=Path, help="a new folder, such as tests/release/records/0.1.0")
    arguments = parser.parse_args()
    isolate()
    programs = arguments.programs.resolve()
    record = arguments.record.resolve()
    record.mkdir(parents=True)

    (record / "names").mkdir()
    for name, list_names in LISTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            found = set(list_names(Build(programs, arguments.source, Path(scratch))))
        (record / "names" / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(found)))

    (record / "expected").mkdir()
    for name, kind in KINDS.items():
        (record / "files" / name).mkdir(parents=True)
        expected = kind.write(programs, record / "files" / name)
        lines = [f"  {json.dumps(key)}: {json.dumps(value, sort_keys=True)}" for key, value in sorted(expected.items())]
        (record / "expected" / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
