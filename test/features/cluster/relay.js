import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Stands between a node and a NATS server. While it is cut, bytes vanish and nothing is closed. */
export async function startRelay(t, nats) {
  const sockets = new Set();
  let open = true;
  const server = createServer((near) => {
    const far = connect(nats.port, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('data', (bytes) => open && to.write(bytes));
      from.on('error', () => {}).on('close', () => open && sockets.delete(from) && to.destroy());
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const reset = () => {
    for (const socket of sockets) socket.destroy();
    sockets.clear();
  };
  t.after(() => reset() ?? server.close());
  return {
    url: `nats://127.0.0.1:${server.address().port}`,
    cut() {
      open = false;
    },
    /** Ends the connections that have lost bytes, as TCP would. */
    mend() {
      reset();
      open = true;
    },
  };
}
