"""What the checks share: a client, the processes that they start, and waiting."""
