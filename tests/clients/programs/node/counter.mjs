// Increments the key on each line of its input, with ioredis.
import { createInterface } from "node:readline";
import { Cluster, Redis } from "ioredis";

const [mode, ...ports] = process.argv.slice(2);
const servers = ports.map((port) => ({ host: "127.0.0.1", port: Number(port) }));
const client = {
  cluster: () => new Cluster(servers),
  sentinel: () => new Redis({ sentinels: servers, name: "main" }),
  plain: () => new Redis(servers[0]),
}[mode]();
// A broken connection that matters fails a command too.
client.on("error", () => {});

for await (const key of createInterface({ input: process.stdin })) {
  console.log(await client.incr(key).then(String, (error) => `error ${JSON.stringify(error.message)}`));
}
process.exit();
