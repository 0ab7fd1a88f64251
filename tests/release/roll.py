#!/usr/bin/env python3
"""Rolls a Sync cluster from the released build to the current one and back, under a writer. See README.md."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from harness.processes import CHECKOUT, isolate
from harness.waiting import Failure
from upgrade.kubernetes import Kubernetes
from upgrade.local import Local
from upgrade.platform import Build, Platform
from upgrade.story import Story


def tell(platform: Platform, released: Build, current: Build) -> None:
    has_failed = True
    try:
        story = Story(platform, released)
        story.roll(released, current, shards=4)
        story.roll(current, released, shards=3)
        story.finish()
        has_failed = False
    finally:
        platform.close(has_failed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", type=Path, help="the folder that tests/release/build prints")
    parser.add_argument("programs", type=Path, help="a folder with the current slotwise and slotwise-node")
    arguments = parser.parse_args()
    released = Build("released", (arguments.released / "programs").resolve(strict=True), arguments.released / "source")
    current = Build("current", arguments.programs.resolve(strict=True), CHECKOUT)
    if (released.programs / "slotwise-node").samefile(current.programs / "slotwise-node"):
        sys.exit("The two builds are one file")
    try:
        if "SLOTWISE_TESTBED" in os.environ:
            tell(Kubernetes([released, current]), released, current)
        else:
            isolate()
            with tempfile.TemporaryDirectory() as folder:
                tell(Local(Path(folder), [released, current]), released, current)
    except Failure as failure:
        sys.exit(f"FAILED: {failure}")
    print("upgrade: 1 passed, 0 failed")


if __name__ == "__main__":
    main()
