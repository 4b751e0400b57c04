// HTTP load at a fixed rate: node paced-load.js PORT METHOD RATE SECONDS, with a JSON list of
// { path, expect } as input. A request's time runs from when it was due, not from when a connection
// was free, so a server that stalls is charged for every request that it kept waiting.
import { once } from 'node:events';
import { connect } from 'node:net';
import { json } from 'node:stream/consumers';

const CONNECTIONS = 64;
/** Not counted: this process is still being compiled, and the server's pools are filling. */
const LEAD_SECONDS = 0.5;

const [port, method, rate, seconds] = process.argv.slice(2);
const length = method === 'GET' ? '' : 'Content-Length: 0\r\n';
const calls = (await json(process.stdin)).map(({ path, expect }) => ({
  request: Buffer.from(`${method} ${path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n${length}\r\n`),
  expect: Buffer.from(expect),
}));
const lead = Math.round(rate * LEAD_SECONDS);
const times = new Float64Array(lead + Math.round(rate * seconds));
const dueAt = (number) => began + (number * 1000) / rate;
let [sent, answered] = [0, 0];

async function open() {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  await once(socket, 'connect');
  let number;
  let partial;
  const send = () => {
    number = sent++;
    socket.write(calls[number % calls.length].request);
  };
  socket.on('end', () => {
    throw new Error('The server closed a connection');
  });
  socket.on('data', (chunk) => {
    const reply = partial ? Buffer.concat([partial, chunk]) : chunk;
    const bodyAt = reply.indexOf('\r\n\r\n') + 4;
    const head = reply.latin1Slice(0, bodyAt);
    const size = Number(/^content-length: *(\d+)/im.exec(head)?.[1]);
    partial = bodyAt < 4 || reply.length < bodyAt + size ? reply : undefined;
    if (partial) return;
    const { expect } = calls[number % calls.length];
    if (!head.startsWith('HTTP/1.1 200') || !expect.equals(reply.subarray(bodyAt))) {
      throw new Error(`A wrong reply: ${reply}`);
    }
    times[number] = performance.now() - dueAt(number);
    free.push(send);
    if (++answered === times.length) report();
    else sendWhatIsDue();
  });
  return send;
}

function sendWhatIsDue() {
  const now = performance.now();
  while (free.length > 0 && sent < times.length && dueAt(sent) <= now) free.shift()();
}

function report() {
  const counted = times.subarray(lead).sort();
  console.log(`p99 ${counted[Math.ceil(counted.length * 0.99) - 1]}`);
  process.exit();
}

const free = await Promise.all(Array.from({ length: CONNECTIONS }, open));
const began = performance.now();
setInterval(sendWhatIsDue, 1);
setTimeout(
  () => {
    throw new Error(`Only ${answered} of ${times.length} requests were answered`);
  },
  (Number(seconds) + 30) * 1000,
);
