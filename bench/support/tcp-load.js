// Keeps one message in flight on each of 64 connections, checks each echo, and prints their number:
// node tcp-load.js PORT SECONDS
import { connect } from 'node:net';

const [port, seconds] = process.argv.slice(2).map(Number);
const message = Buffer.alloc(64, 'Verticle');
let echoes = 0;
for (let opened = 0; opened < 64; opened++) {
  const buffer = Buffer.alloc(1024);
  const callback = (length) => {
    if (message.compare(buffer, 0, length) !== 0) throw new Error('A wrong echo');
    echoes++;
    socket.write(message);
  };
  const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer, callback } });
  socket.write(message);
}
setTimeout(() => {
  console.log(echoes);
  process.exit();
}, seconds * 1000);
