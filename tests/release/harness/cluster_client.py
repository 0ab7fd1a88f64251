"""A client that finds the node with a key's slot."""

import binascii
from typing import Any

from harness.client import Address, Client, Refusal, parse_address
from harness.waiting import NotYet

SLOTS = 16384


def slot_of(key: str) -> int:
    """For keys without a hash tag."""
    return binascii.crc_hqx(key.encode("latin-1"), 0) % SLOTS


class ClusterClient:
    def __init__(self, seed: Address, password: str | None, timeout_s: float = 30) -> None:
        self._seed = seed
        self._password = password
        self._timeout_s = timeout_s
        self._clients: dict[Address, Client] = {}
        self._owners: dict[int, Address] = {}

    def call(self, key: str, *words: object) -> Any:  # noqa: ANN401 - the command decides the reply's type
        """Follows redirections. After any other error, the command may have run or not."""
        slot = slot_of(key)
        address = self._owners.get(slot, self._seed)
        for _ in range(5):
            try:
                return self._client(address).call(*words)
            except Refusal as refusal:
                if not str(refusal).startswith("MOVED "):
                    raise
                address = self._owners[slot] = parse_address(str(refusal).split()[-1])
            except OSError:
                self._clients.pop(address, None)
                self._owners = {each: owner for each, owner in self._owners.items() if owner != address}
                raise
        raise NotYet(f"the nodes disagree about slot {slot}")

    def primaries(self) -> list[Client]:
        ranges = self._client(self._seed).call("CLUSTER", "SLOTS")
        return [self._client(address) for address in {(owner[0], owner[1]) for _, _, owner, *_ in ranges}]

    def _client(self, address: Address) -> Client:
        if address not in self._clients:
            self._clients[address] = Client(address, self._password, self._timeout_s)
        return self._clients[address]
