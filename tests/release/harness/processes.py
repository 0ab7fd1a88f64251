"""Starts the programs of one build."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from harness.client import LOOPBACK, Client
from harness.waiting import Failure, until

CHECKOUT = Path(__file__).resolve().parents[3]


def isolate() -> None:
    """Starts this script over with only loopback, where every port is free: stored files name fixed ones."""
    if "SLOTWISE_IS_ISOLATED" not in os.environ:
        launcher = str(CHECKOUT / "tests/isolated")
        environment = {"PATH": os.environ["PATH"], "SLOTWISE_IS_ISOLATED": "1"}
        os.execve(launcher, [launcher, sys.executable, "-B", *sys.argv], environment)


def run(*command: object, stdin: str = "", environment: Mapping[str, str] | None = None) -> str:
    words = [str(word) for word in command]
    variables = {**os.environ, **(environment or {})}
    done = subprocess.run(words, input=stdin, env=variables, capture_output=True, text=True, check=False, timeout=600)
    if done.returncode != 0:
        raise Failure(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


class Process:
    def __init__(self, *command: object, folder: Path, environment: Mapping[str, str] | None = None) -> None:
        self._words = [str(word) for word in command]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this object
        variables = {**os.environ, **(environment or {})}
        self._child = subprocess.Popen(
            self._words, cwd=folder, env=variables, stdin=subprocess.DEVNULL, stdout=self._log, stderr=self._log
        )

    def output(self) -> str:
        return os.pread(self._log.fileno(), 1 << 24, 0).decode(errors="replace")

    def assert_running(self) -> None:
        if self._child.poll() is not None:
            raise Failure(f"{' '.join(self._words)} has ended:\n{self.output()[-2000:]}")

    def stop(self) -> None:
        self._child.terminate()
        self._child.wait(timeout=120)

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()


@contextmanager
def node(programs: Path, folder: Path, port: int, *arguments: object, password: str | None = None) -> Iterator[Client]:
    """A node that has loaded its files. It is killed afterwards, so it writes nothing more."""
    folder.mkdir(parents=True, exist_ok=True)
    process = Process(programs / "slotwise-node", *arguments, "--port", port, folder=folder)

    def connect() -> Client:
        process.assert_running()
        client = Client((LOOPBACK, port), password)
        client.call("PING")
        return client

    try:
        yield until("the node to serve", connect)
    finally:
        process.kill()
