"""An RQ worker, or a producer that adds as many jobs as each line of its input says."""

import os
import sys
import time

from redis import Redis
from rq import Queue, Worker, get_current_job


def work() -> None:
    time.sleep(0.02)
    get_current_job().connection.incr("runs")


if __name__ == "__main__":
    host, password = os.environ.get("QUEUE_HOST", "127.0.0.1"), os.environ.get("QUEUE_PASSWORD")
    queue = Queue(connection=Redis(host, int(sys.argv[2]), db=2, password=password))
    if sys.argv[1] == "worker":
        Worker([queue], connection=queue.connection).work(logging_level="WARNING")
    else:
        for line in sys.stdin:
            for _ in range(int(line)):
                queue.enqueue("jobs.work")
            print(queue.finished_job_registry.count, flush=True)
