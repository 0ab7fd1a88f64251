"""A RESP2 client. Text stands for bytes, one character each, so that any reply can go into JSON."""

import socket
from typing import Any

from harness.waiting import NotYet

Address = tuple[str, int]
LOOPBACK = "127.0.0.1"


class Refusal(NotYet):
    """An error reply."""


def parse_address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    return host, int(port)


def pairs(flat: list[Any]) -> dict[str, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


class Client:
    def __init__(self, address: Address, password: str | None = None, timeout_s: float = 30) -> None:
        with socket.create_connection(address, timeout_s) as connection:
            self._stream = connection.makefile("rwb")
        if password:
            self.call("AUTH", password)

    def call(self, *words: object) -> Any:  # noqa: ANN401 - the command decides the reply's type
        request = f"*{len(words)}\r\n" + "".join(f"${len(str(word))}\r\n{word}\r\n" for word in words)
        self._stream.write(request.encode("latin-1"))
        self._stream.flush()
        return self._read()

    def fields(self, *words: object) -> dict[str, str]:
        """The `name:value` lines of INFO or CLUSTER INFO."""
        return dict(line.split(":", 1) for line in self.call(*words).splitlines() if ":" in line)

    def _read(self) -> object:
        line = self._stream.readline().decode("latin-1")
        if not line.endswith("\r\n"):
            raise ConnectionError("the server closed the connection")
        kind, rest = line[0], line[1:-2]
        if kind == "-":
            raise Refusal(rest)
        if kind == "+":
            return rest
        number = int(rest)
        if kind == ":":
            return number
        if number < 0:
            return None
        if kind == "*":
            return [self._read() for _ in range(number)]
        return self._stream.read(number + 2)[:-2].decode("latin-1")
