import { once } from 'node:events';
import { connect } from 'node:net';
import { WebSocket } from 'ws';

/** What arrives, to be awaited one by one. */
export class Inbox {
  items = [];
  #waiting = [];

  push = (item) => {
    if (this.#waiting.length > 0) this.#waiting.shift()(item);
    else this.items.push(item);
  };

  async next(wanted = () => true) {
    for (;;) {
      const item =
        this.items.length > 0
          ? this.items.shift()
          : await new Promise((resolve) => this.#waiting.push(resolve));
      if (wanted(item)) return item;
    }
  }
}

/** A WebSocket whose messages, as text, wait in `inbox`. `closed` resolves to the code and reason. */
export async function openWebSocket(t, url, options) {
  const ws = new WebSocket(url.replace(/^http/, 'ws'), options);
  const inbox = new Inbox();
  ws.on('message', (data, binary) => {
    ws.lastWasBinary = binary;
    inbox.push(data.toString());
  });
  const closed = new Promise((resolve) => ws.on('close', (code, why) => resolve([code, `${why}`])));
  ws.on('error', () => {});
  t?.after(() => ws.terminate());
  await once(ws, 'open');
  return Object.assign(ws, { inbox, closed });
}

const textOf = (frame) => (typeof frame === 'string' ? frame : JSON.stringify(frame));

function wire(raw, write, next, closed, drop) {
  return {
    raw,
    closed,
    drop,
    next,
    send: (...frames) => frames.map(textOf).forEach(write),
    /** Sends the frames, and gives all that came before the bridge had dealt with them. */
    async exchange(...frames) {
      this.send(...frames, { type: 'sync' });
      const before = [];
      for (let frame = await next(); frame.type !== 'ack'; frame = await next()) before.push(frame);
      return before;
    },
  };
}

/** Speaks a bridge's frames over the plain WebSocket below `url`. */
export async function webWire(t, url, options) {
  const ws = await openWebSocket(t, `${url}/websocket`, options);
  const next = async () => JSON.parse(await ws.inbox.next());
  return wire(
    ws,
    (text) => ws.send(text),
    next,
    ws.closed,
    () => ws.terminate(),
  );
}

export function tcpFrame(frame) {
  const body = Buffer.from(textOf(frame));
  const prefix = Buffer.alloc(4);
  prefix.writeUInt32BE(body.length);
  return Buffer.concat([prefix, body]);
}

/** Speaks a bridge's frames over TCP, to a port or on a given socket. */
export function tcpWire(t, target) {
  const socket = typeof target === 'number' ? connect(target, '127.0.0.1') : target;
  const inbox = new Inbox();
  let rest = Buffer.alloc(0);
  socket.on('error', () => {});
  socket.on('data', (bytes) => {
    rest = Buffer.concat([rest, bytes]);
    while (rest.length >= 4 && rest.length >= 4 + rest.readUInt32BE()) {
      const end = 4 + rest.readUInt32BE();
      inbox.push(JSON.parse(rest.subarray(4, end)));
      rest = rest.subarray(end);
    }
  });
  t?.after(() => socket.destroy());
  const closed = new Promise((resolve) => socket.once('close', resolve));
  const write = (text) => socket.write(tcpFrame(text));
  return wire(
    socket,
    write,
    () => inbox.next(),
    closed,
    () => socket.resetAndDestroy(),
  );
}
