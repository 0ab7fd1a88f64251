"""A Celery worker, or a producer that adds as many jobs as each line of its input says."""

import sys

from celery import Celery
from redis import Redis

URL = f"redis://127.0.0.1:{sys.argv[2]}/2"
app = Celery("tasks", broker=URL)
store = Redis.from_url(URL)


@app.task(name="work")
def work() -> None:
    store.incr("runs")


if __name__ == "__main__":
    if sys.argv[1] == "worker":
        app.worker_main(["--quiet", "worker", "--pool=solo", "--without-mingle", "--loglevel=ERROR"])
    else:
        for line in sys.stdin:
            for _ in range(int(line)):
                work.delay()
            print(int(store.get("runs") or 0), flush=True)
