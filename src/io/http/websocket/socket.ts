import { randomUUID } from 'node:crypto';
import { Duplex, type DuplexOptions } from 'node:stream';
import type { WebSocket as RawWebSocket } from 'ws';
import { invalidArgument, VerticleError } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import { type AnyContext, reportError } from '../../../core/runtime/index.js';
import { putOnBus } from '../../streams/index.js';
import { mayBeIgnored } from '../exchange.js';
import { webSocketFrame } from './frame.js';
import type { WebSocketSettings } from './settings.js';

/** A text message is a string, and a binary one a `Buffer`. */
export type WebSocketMessage = string | Buffer;

export interface WebSocketClose {
  /** 1006 if the connection broke with no close frame. */
  code: number;
  reason: string;
}

/** A sender waits for the network once for each of these, and is free in between. */
const PACE_BYTES = 64 * 1024;
const FRAME_COST = 16;
/** Messages that may wait for a reader, before the socket stops reading. */
const MAX_UNREAD = 16;
/** How long the peer gets to answer a close frame. */
const CLOSE_TIMEOUT = 2000;
const SENT = Promise.resolve();

/** One end of a WebSocket. Messages wait until they are read, by `onMessage`, `receive`, `for await` or `stream`. */
export class WebSocket implements AsyncIterable<WebSocketMessage> {
  /** The socket of the `ws` package. A `message` listener on it, added at once, reads in place of this class. */
  readonly raw: RawWebSocket;
  /** Resolves when the socket has closed, for whatever reason. */
  readonly closed: Promise<WebSocketClose>;
  readonly #ctx: AnyContext;
  /** Where frames can be written past `ws`: on a server, with no compression. */
  readonly #wire: Duplex | undefined;
  readonly #maxBuffered: number;
  readonly #unread = new Fifo<WebSocketMessage>();
  readonly #readers = new Fifo<(message: WebSocketMessage | undefined) => void>();
  #listeners: ((message: WebSocketMessage) => unknown)[] = [];
  #unpaced = 0;
  #heard = true;
  #pings = 0;
  #address: Promise<string> | undefined;

  /** @internal */
  constructor(
    ctx: AnyContext,
    raw: RawWebSocket,
    settings: Required<WebSocketSettings>,
    wire?: Duplex,
  ) {
    const { pingInterval, maxBufferedBytes } = settings;
    this.raw = raw;
    this.#ctx = ctx;
    this.#wire = raw.extensions ? undefined : wire;
    this.#maxBuffered = maxBufferedBytes;
    const timer = pingInterval > 0 ? setInterval(() => this.#beat(), pingInterval) : undefined;
    raw.on('message', (data, binary) => this.#onMessage(data as Buffer, binary));
    raw.on('error', (err) => ctx.log.debug({ err }, 'A WebSocket failed'));
    raw.on('pong', () => {
      this.#heard = true;
    });
    this.closed = new Promise((resolve) => {
      raw.once('close', (code, reason) => {
        clearInterval(timer);
        for (const reader of this.#readers.takeAll()) reader(undefined);
        resolve({ code, reason: reason.toString() });
      });
    });
  }

  /** The subprotocol that was agreed on. */
  get protocol(): string | undefined {
    return this.raw.protocol || undefined;
  }

  get open(): boolean {
    return this.raw.readyState === this.raw.OPEN;
  }

  /** Text, or bytes. Await it, to go no faster than the peer; it rejects once the socket has closed. */
  send(message: string | Uint8Array): Promise<void> {
    const { raw } = this;
    if (typeof message !== 'string' && !(message instanceof Uint8Array)) {
      throw invalidArgument(
        'A WebSocket message is text or bytes. Use JSON.stringify for a value.',
      );
    }
    this.#unpaced += message.length + FRAME_COST;
    if (this.#unpaced < PACE_BYTES && this.open) {
      if (this.#wire) this.#wire.write(webSocketFrame(message, typeof message !== 'string'));
      // `ws` may keep bytes to pack them later, and the caller is free to change them.
      else raw.send(typeof message === 'string' ? message : Buffer.from(message));
      return SENT;
    }
    this.#unpaced = 0;
    if (this.open && raw.bufferedAmount > this.#maxBuffered) {
      this.#ctx.log.warn(`Cut off a WebSocket that fell ${this.#maxBuffered} bytes behind`);
      raw.terminate();
    }
    return mayBeIgnored((resolve, reject) =>
      raw.send(message, (error) => (error ? reject(closedError()) : setImmediate(resolve))),
    );
  }

  /** An error of the listener goes to `onError`, and closes the socket with 1011. Returns an undo. */
  onMessage(listener: (message: WebSocketMessage) => unknown): () => void {
    this.#listeners = [...this.#listeners, listener];
    if (this.#unread.length > 0) queueMicrotask(() => this.#deliverUnread());
    return () => {
      this.#listeners = this.#listeners.filter((other) => other !== listener);
    };
  }

  /** Also called if it has closed already. Returns an undo. */
  onClose(listener: (close: WebSocketClose) => unknown): () => void {
    let wanted = true;
    this.closed.then((close) => wanted && listener(close)).catch(this.fail);
    return () => {
      wanted = false;
    };
  }

  /** The next message, or `undefined` once the socket has closed. */
  async receive(): Promise<WebSocketMessage | undefined> {
    if (this.#unread.length > 0) return this.#takeUnread();
    if (this.raw.readyState === this.raw.CLOSED) return undefined;
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  async *[Symbol.asyncIterator](): AsyncIterator<WebSocketMessage> {
    for (let next = await this.receive(); next !== undefined; next = await this.receive()) {
      yield next;
    }
  }

  /** The socket as a stream of bytes. Each write is one binary message, and its end closes the socket. */
  stream(): Duplex {
    return this.#duplex({});
  }

  /** @internal As `stream`, but of whole messages, which stay text or bytes. */
  messageStream(): Duplex {
    return this.#duplex({ objectMode: true, highWaterMark: 1 });
  }

  #duplex(options: DuplexOptions): Duplex {
    const stream: Duplex = new Duplex({
      ...options,
      read: () => void this.receive().then((message) => stream.push(message ?? null)),
      write: (chunk, _encoding, done) => void this.send(chunk).then(() => done(), done),
      final: (done) => void this.close().then(() => done(), done),
      destroy: (error, done) => {
        void this.close(error ? 1011 : 1000);
        done(error);
      },
    });
    return stream.on('error', () => undefined);
  }

  /** Resolves to the milliseconds that the peer took to answer. */
  ping(): Promise<number> {
    const { raw } = this;
    const number = ++this.#pings;
    const start = performance.now();
    return mayBeIgnored((resolve, reject) => {
      const onClose = (): void => reject(closedError());
      // A peer may answer only the last of several pings.
      const onPong = (data: Buffer): void => {
        if (!(Number(data.toString()) >= number)) return;
        raw.off('pong', onPong).off('close', onClose);
        resolve(performance.now() - start);
      };
      if (this.open) raw.on('pong', onPong).once('close', onClose).ping(String(number));
      else onClose();
    });
  }

  /** Writes what is sent or published to `address` to this socket, until it closes. Other bodies than text and bytes go as JSON. */
  subscribe(address: string): Promise<() => Promise<void>> {
    return this.#putOnBus(address);
  }

  /** An address of this socket's own, at which any verticle can write to it. */
  busAddress(): Promise<string> {
    const address = `websocket.${randomUUID()}`;
    const end = (error?: Error): unknown => this.close(error ? 1011 : 1000);
    this.#address ??= this.#putOnBus(address, end).then(() => address);
    return this.#address;
  }

  /** What was sent before still goes out. */
  async close(code = 1000, reason = ''): Promise<void> {
    const { raw } = this;
    raw.close(code, reason);
    raw.resume();
    let behind = Number.POSITIVE_INFINITY;
    const timer = setInterval(() => {
      if (raw.bufferedAmount >= behind || raw.bufferedAmount === 0) raw.terminate();
      behind = raw.bufferedAmount;
    }, CLOSE_TIMEOUT);
    await this.closed;
    clearInterval(timer);
  }

  /** @internal An error of the user's code for this socket. */
  readonly fail = (error: unknown): void => {
    if (!this.open && Object(error).code === 'WEBSOCKET_CLOSED') return;
    reportError(this.#ctx, error);
    void this.close(1011);
  };

  #putOnBus(address: string, end?: (error?: Error) => unknown): Promise<() => Promise<void>> {
    // It does not wait for the peer, which would let one slow socket hold up every publisher.
    const write = (payload: string | Uint8Array): undefined => void this.send(payload);
    return putOnBus(this.#ctx, address, { events: this.raw, open: this.open, write, end });
  }

  #onMessage(data: Buffer, binary: boolean): void {
    this.#heard = true;
    const listened = this.#listeners.length > 0;
    if (!listened && this.#readers.length === 0 && this.raw.listenerCount('message') > 1) return;
    const message = binary ? data : data.toString();
    if (this.#readers.length > 0) this.#readers.shift()?.(message);
    else if (listened && this.#unread.length === 0) this.#deliver(message);
    else {
      this.#unread.push(message);
      if (this.#unread.length >= MAX_UNREAD) this.raw.pause();
    }
  }

  #deliver(message: WebSocketMessage): void {
    for (const listener of this.#listeners) {
      try {
        const result = listener(message);
        if (result !== SENT && result instanceof Promise) result.catch(this.fail);
      } catch (error) {
        this.fail(error);
      }
    }
  }

  #deliverUnread(): void {
    while (this.#unread.length > 0 && this.#listeners.length > 0) this.#deliver(this.#takeUnread());
  }

  #takeUnread(): WebSocketMessage {
    if (this.#unread.length === 1) this.raw.resume();
    return this.#unread.shift() as WebSocketMessage;
  }

  #beat(): void {
    if (!this.open) return;
    // While it is not reading, it could not hear an answer. The ping still finds a dead connection.
    if (this.#heard || this.raw.isPaused) this.raw.ping();
    else this.raw.terminate();
    this.#heard = false;
  }
}

function closedError(): VerticleError {
  return new VerticleError('WEBSOCKET_CLOSED', 'The WebSocket has closed.');
}
