import { connect, type Socket } from 'node:net';
import { MAX_BYTES } from '../values.js';

export interface Server {
  host: string;
  port: number;
}

/** The server understood, and said no. Trying again would not help. */
export class ZooKeeperError extends Error {}

const SESSION_TIMEOUT = 30_000;
/** A server that is this slow to answer is left for the next one. */
const REPLY_TIMEOUT = 5000;
const GET_DATA = 4;
const CLOSE_SESSION = -11;
const NO_NODE = -101;
const REASONS: Record<number, string> = {
  '-8': 'the path is not valid',
  '-102': 'access is denied',
};

function integers(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4);
  for (const [index, value] of values.entries()) bytes.writeInt32BE(value, index * 4);
  return bytes;
}

/**
 * The three requests of ZooKeeper's protocol that reading takes. It sends no pings: scans keep the
 * session alive, and one that has expired is replaced.
 */
export class ZooKeeperConnection {
  readonly #socket: Socket;
  readonly #chunks: AsyncIterator<Buffer>;
  #unread: Buffer = Buffer.alloc(0);
  #xid = 0;

  constructor(server: Server) {
    this.#socket = connect({ ...server, noDelay: true }).on('error', () => undefined);
    this.#socket.on('timeout', () => this.#socket.destroy(new Error('the server does not answer')));
    this.#chunks = this.#socket[Symbol.asyncIterator]();
  }

  get alive(): boolean {
    return this.#socket.writable;
  }

  /** `undefined` if there is no such node, or it has no data. */
  async getData(path: string, signal: AbortSignal): Promise<Buffer | undefined> {
    const abort = (): unknown => this.#socket.destroy();
    signal.addEventListener('abort', abort);
    let reply: Buffer;
    try {
      if (this.#xid === 0) {
        // Protocol version, last zxid, timeout, session id, and an empty password of 16 bytes.
        await this.#ask(integers(0, 0, 0, SESSION_TIMEOUT, 0, 0, 16), Buffer.alloc(16));
      }
      const name = Buffer.from(path);
      const noWatch = Buffer.alloc(1);
      reply = await this.#ask(integers(++this.#xid, GET_DATA, name.length), name, noWatch);
      if (reply.readInt32BE(0) !== this.#xid) throw new Error('the server is not ZooKeeper');
    } catch (error) {
      this.#socket.destroy();
      throw error;
    } finally {
      signal.removeEventListener('abort', abort);
    }
    const code = reply.readInt32BE(12);
    if (code === NO_NODE) return undefined;
    if (code !== 0)
      throw new ZooKeeperError(REASONS[code] ?? `the server answered with error ${code}`);
    const length = reply.readInt32BE(16);
    return length > 0 ? reply.subarray(20, 20 + length) : undefined;
  }

  close(): void {
    if (this.alive) this.#socket.write(integers(8, ++this.#xid, CLOSE_SESSION));
    this.#socket.destroy();
  }

  async #ask(...parts: Buffer[]): Promise<Buffer> {
    const request = Buffer.concat(parts);
    this.#socket
      .setTimeout(REPLY_TIMEOUT)
      .write(Buffer.concat([integers(request.length), request]));
    const length = (await this.#take(4)).readUInt32BE();
    if (length > MAX_BYTES)
      throw new Error('the server is not ZooKeeper, or the node is too large');
    const reply = await this.#take(length);
    this.#socket.setTimeout(0);
    return reply;
  }

  async #take(length: number): Promise<Buffer> {
    while (this.#unread.length < length) {
      const { done, value } = await this.#chunks.next();
      if (done) throw new Error('the server closed the connection');
      this.#unread = Buffer.concat([this.#unread, value]);
    }
    const taken = this.#unread.subarray(0, length);
    this.#unread = this.#unread.subarray(length);
    return taken;
  }
}
