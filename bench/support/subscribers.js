// Holds WebSocket subscribers of one server. Each line of input is a command, and is answered by one.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { WebSocket } from 'ws';

const PROTOCOLS = {
  bridge: {
    path: '/eventbus/websocket',
    async join(ws) {
      ws.send('{"type":"register","address":"ticks"}');
      // A registration has no answer, but a frame without an address has, and it comes after.
      ws.send('{"type":"send"}');
      await once(ws, 'message');
      const pings = setInterval(() => ws.send('{"type":"ping"}'), 5000);
      ws.on('close', () => clearInterval(pings));
    },
    publish: (body) => `{"type":"publish","address":"ticks","body":${body}}`,
    isChatter: () => false,
  },
  'socket.io': {
    path: '/socket.io/?EIO=4&transport=websocket',
    async join(ws, greeted) {
      await greeted;
      for (const packet of ['40', '421["join","ticks"]']) {
        ws.send(packet);
        await once(ws, 'message');
      }
    },
    publish: (body) => `42["publish",${body}]`,
    isChatter: (ws, data) => data.length === 1 && (ws.send('3') ?? true),
  },
};

const [url, name] = process.argv.slice(2);
const protocol = PROTOCOLS[name];
const clients = [];
const bodyOf = (n) => JSON.stringify({ n, symbol: 'ACME', price: 101.25, size: 300, open: true });
/** The bodies of the burst that is on its way, and how many clients lack some of it. */
let burst;

async function connect() {
  const ws = new WebSocket(url + protocol.path, { perMessageDeflate: false });
  const greeted = once(ws, 'message');
  await once(ws, 'open');
  await protocol.join(ws, greeted);
  let at = 0;
  ws.on('message', (data) => {
    if (protocol.isChatter(ws, data)) return;
    if (!data.includes(burst.bodies[at])) throw new Error(`A client got ${data}`);
    at = (at + 1) % burst.bodies.length;
    if (at === 0 && --burst.lacking === 0) burst.done();
  });
  ws.on('close', () => {
    if (clients.includes(ws)) throw new Error('The server closed a client');
  });
  clients.push(ws);
}

const commands = {
  async hold(count) {
    while (clients.length < count) {
      await Promise.all(Array.from({ length: Math.min(100, count - clients.length) }, connect));
    }
    await Promise.all(clients.splice(count).map((ws) => once(ws, 'close', ws.close())));
    return clients.length;
  },

  /** Each burst waits until every client has the one before. Gives the number of deliveries. */
  async publish(seconds, size) {
    let n = 0;
    for (const end = performance.now() + seconds * 1000; performance.now() < end; ) {
      const bodies = Array.from({ length: size }, () => bodyOf(n++));
      await new Promise((done) => {
        burst = { bodies: bodies.map((body) => Buffer.from(body)), lacking: clients.length, done };
        for (const body of bodies) clients[0].send(protocol.publish(body));
      });
    }
    return n * clients.length;
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const [command, ...numbers] = line.split(' ');
  console.log(`done ${await commands[command](...numbers.map(Number))}.`);
}
process.exit();
