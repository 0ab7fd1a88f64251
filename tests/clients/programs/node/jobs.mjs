// A BullMQ worker, or a producer that adds as many jobs as each line of its input says.
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { Queue, Worker } from "bullmq";
import { Redis } from "ioredis";

const [mode, port] = process.argv.slice(2);
const { QUEUE_HOST: host = "127.0.0.1", QUEUE_PASSWORD: password } = process.env;
const connection = { host, port: Number(port), password, db: 2 };

if (mode === "worker") {
  const client = new Redis(connection);
  new Worker("jobs", () => sleep(40).then(() => client.incr("runs")), { connection });
} else {
  const queue = new Queue("jobs", { connection });
  for await (const count of createInterface({ input: process.stdin })) {
    await queue.addBulk(Array.from({ length: Number(count) }, () => ({ name: "work", data: {} })));
    console.log(String(await queue.getCompletedCount()));
  }
  process.exit();
}
