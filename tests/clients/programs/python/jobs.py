"""An RQ worker, or a producer that adds as many jobs as each line of its input says."""

import sys
import time

from redis import Redis
from rq import Queue, Worker, get_current_job


def work() -> None:
    time.sleep(0.02)
    get_current_job().connection.incr("runs")


if __name__ == "__main__":
    queue = Queue(connection=Redis("127.0.0.1", int(sys.argv[2]), db=2))
    if sys.argv[1] == "worker":
        Worker([queue], connection=queue.connection).work(logging_level="WARNING")
    else:
        for line in sys.stdin:
            for _ in range(int(line)):
                queue.enqueue("jobs.work")
            print(queue.finished_job_registry.count, flush=True)
