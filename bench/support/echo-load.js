// Keeps one text message in flight on each of 64 WebSockets, checks each echo, and prints their number.
// It writes ready frames, so that it is faster than any server: node echo-load.js URL SECONDS
import { once } from 'node:events';
import { request } from 'node:http';

const [url, seconds] = process.argv.slice(2);
const text = Buffer.from(JSON.stringify({ type: 'move', player: 'ann', x: 120.5, y: 48, tick: 7 }));
const mask = [0x12, 0x34, 0x56, 0x78];
const masked = text.map((byte, at) => byte ^ mask[at % 4]);
const frame = Buffer.of(0x81, 0x80 | text.length, ...mask, ...masked);
const echo = Buffer.of(0x81, text.length, ...text);
const headers = {
  connection: 'upgrade',
  upgrade: 'websocket',
  'sec-websocket-version': 13,
  'sec-websocket-key': Buffer.alloc(16).toString('base64'),
};

const open = async () => (await once(request(url, { headers, agent: false }).end(), 'upgrade'))[1];
let echoes = 0;
for (const socket of await Promise.all(Array.from({ length: 64 }, open))) {
  socket.setNoDelay().write(frame);
  socket.on('data', (bytes) => {
    if (!bytes.equals(echo)) throw new Error(`A wrong echo: ${bytes.toString('hex')}`);
    echoes++;
    socket.write(frame);
  });
}
setTimeout(() => {
  console.log(echoes);
  process.exit();
}, seconds * 1000);
