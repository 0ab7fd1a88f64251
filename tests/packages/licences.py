#!/usr/bin/env python3
"""Fails if a crate in the Linux builds is not offered under licences that an Apache-2.0 program can ship with."""

import json
import re
import subprocess
import sys
from pathlib import Path

ALLOWED = {
    "0BSD",
    "Apache-2.0",
    "Apache-2.0 WITH LLVM-exception",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSL-1.0",
    "CDLA-Permissive-2.0",
    "ISC",
    "MIT",
    "Unicode-3.0",
    "Zlib",
}
PLATFORMS = ["x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"]


def is_allowed(expression: str) -> bool:
    """Evaluates an SPDX expression. Older crates write `/` for OR. What cannot be read is not allowed.

    >>> [is_allowed(it) for it in ["MIT/Unlicense", "GPL-3.0 OR MIT AND ISC", "Apache-2.0 WITH LLVM-exception"]]
    [True, True, True]
    >>> [is_allowed(it) for it in ["MIT OR ISC AND GPL-3.0", "(MIT OR ISC) AND GPL-3.0", "MIT AND (ISC OR GPL-3.0)"]]
    [True, False, True]
    >>> any(is_allowed(it) for it in ["AGPL-3.0", "MIT WITH Strings", "", "MIT OR", "(MIT", "MIT)", "MIT ISC"])
    False
    """
    words = re.findall(r"[()]|[^\s()]+(?: WITH [^\s()]+)?", expression.replace("/", " OR "))

    def take(word: str) -> bool:
        return words[:1] == [word] and bool(words.pop(0))

    def choice() -> bool:
        verdicts = [conjunction()]
        while take("OR"):
            verdicts.append(conjunction())
        return any(verdicts)

    def conjunction() -> bool:
        verdicts = [term()]
        while take("AND"):
            verdicts.append(term())
        return all(verdicts)

    def term() -> bool:
        if not take("("):
            return words.pop(0) in ALLOWED
        verdict = choice()
        return words.pop(0) == ")" and verdict

    try:
        return choice() and not words
    except IndexError:
        return False


def main() -> int:
    command = ["cargo", "metadata", "--locked", "--format-version=1", *(f"--filter-platform={it}" for it in PLATFORMS)]
    crates = json.loads(subprocess.check_output(command, cwd=Path(__file__).parent))["packages"]
    refused = [crate for crate in crates if not is_allowed(crate["license"] or "")]
    for crate in refused:
        print(f"{crate['name']} {crate['version']}: {crate['license'] or 'no SPDX licence'}", file=sys.stderr)
    print(f"{len(crates) - len(refused)} of {len(crates)} crates have an allowed licence")
    return 1 if refused else 0


if __name__ == "__main__":
    sys.exit(main())
