import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { malformed, Reason, Violation } from '../reasons.js';
import type { Binary } from '../wire/bytes.js';
import { Reader } from '../wire/reader.js';
import type { Settings } from './options.js';

/** A stream of bytes: a TCP or TLS socket itself, or a WebSocket. */
export interface Transport {
  /** Bytes that the system has not taken yet. */
  readonly writableLength: number;
  write(bytes: Binary, encoding: 'latin1', written?: () => void): void;
  pause(): void;
  resume(): void;
  /** Closes once all is written. */
  end(): void;
  destroy(): void;
}

/** What understands a connection's packets. */
export interface PacketHandler {
  /** Sees a first byte before the rest of its packet is waited for. It may throw a `Violation`. */
  expect(first: number): void;
  /** `reader` stands past the fixed header. */
  packet(reader: Reader): void;
  failed(error: unknown): void;
  /** The client has gone, and all that it sent is handled. */
  ended(): void;
}

const EMPTY = Buffer.alloc(0);
/** What a paused connection still takes in, so that a short pause costs no system call. */
const READ_AHEAD = 64 * 1024;
/** How long a client gets to read the last bytes and close its side. */
const CLOSE_TIMEOUT = 1000;

/** Cuts bytes into packets, joins the writes of one turn, and notices silence. */
export class MqttConnection {
  handler!: PacketHandler;
  closed = false;
  #unread = EMPTY;
  #from = 0;
  #to = 0;
  #pauses = 0;
  #reading = false;
  #stalled = false;
  #ended = false;
  #output: Binary = '';
  #waiters: (() => void)[] | undefined;
  #maxSilence = 0;
  #heardAt = performance.now();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly transport: Transport,
    readonly socket: Socket,
    private readonly settings: Settings,
  ) {
    this.allowSilence(settings.connectTimeout);
  }

  get #hasUnread(): boolean {
    return this.#to > this.#from;
  }

  receive(chunk: Buffer): void {
    if (this.closed) return;
    if (this.#hasUnread || this.#pauses > 0) {
      this.#keep(chunk, 0);
      this.#readOn();
    } else this.#keep(chunk, this.#read(chunk, 0, chunk.length));
    if (this.#pauses > 0 && this.#to - this.#from > READ_AHEAD && !this.#stalled) {
      this.#stalled = true;
      this.transport.pause();
    }
  }

  /** The client will send no more. */
  receiveEnd(): void {
    this.#ended = true;
    if (this.closed) return;
    if (this.#pauses === 0) this.handler.ended();
    // A pause that is never lifted must not keep a dead connection for ever.
    else if (this.#maxSilence === 0) this.allowSilence(this.settings.connectTimeout);
  }

  /** Hands on no further packet until each pause has had its `resume`. */
  pause(): void {
    this.#pauses++;
  }

  resume(): void {
    if (this.#pauses === 0 || --this.#pauses > 0 || this.#reading || this.closed) return;
    this.#heardAt = performance.now();
    this.#readOn();
    if (this.#pauses > 0 || this.closed) return;
    if (this.#ended) this.handler.ended();
    else this.#unstall();
  }

  /** Fails the connection after `ms` without a whole packet; 0 never does. */
  allowSilence(ms: number): void {
    this.#maxSilence = ms;
    this.#heardAt = performance.now();
    this.#wake(ms);
  }

  write(bytes: Binary): void {
    if (this.closed) return;
    if (this.#output === '') process.nextTick(MqttConnection.#flush, this);
    this.#output += bytes;
  }

  /** Calls back once the system has taken the last `write`, or the connection has failed. */
  whenWritten(callback: () => void): void {
    if (this.#output === '') return void queueMicrotask(callback);
    this.#waiters ??= [];
    this.#waiters.push(callback);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#unread = EMPTY;
    this.#wake(0);
    MqttConnection.#flush(this);
    // Bytes left unread would turn the close into a reset, which can cost the client our last ones.
    this.#unstall();
    this.transport.end();
    const { socket } = this;
    if (socket.destroyed) return;
    const timer = setTimeout(() => this.transport.destroy(), CLOSE_TIMEOUT);
    socket.once('close', () => clearTimeout(timer));
  }

  static #flush(connection: MqttConnection): void {
    const { transport, settings } = connection;
    const output = connection.#output;
    const waiters = connection.#waiters;
    if (output === '') return;
    connection.#output = '';
    connection.#waiters = undefined;
    const backlog = transport.writableLength;
    transport.write(output, 'latin1', waiters && (() => callAll(waiters)));
    if (backlog <= settings.maxBufferedBytes || connection.closed) return;
    const what = `The client has left over ${settings.maxBufferedBytes} bytes unread (maxBufferedBytes)`;
    connection.handler.failed(new Violation(Reason.QUOTA_EXCEEDED, what));
  }

  /** Handles the whole packets in a range, and gives the start of what is left. */
  #read(buffer: Buffer, from: number, to: number): number {
    const { settings } = this;
    let at = from;
    this.#reading = true;
    try {
      while (at < to && this.#pauses === 0 && !this.closed) {
        this.handler.expect(buffer[at] as number);
        let body = at + 1;
        let length = 0;
        for (let shift = 0, byte = 128; byte > 127; shift += 7) {
          if (shift > 21) throw malformed('The length of a packet has over four bytes');
          if (body === to) return at;
          byte = buffer[body++] as number;
          length |= (byte & 127) << shift;
        }
        const end = body + length;
        if (end - at > settings.maxPacketBytes) {
          const what = `A packet has ${end - at} bytes; maxPacketBytes is ${settings.maxPacketBytes}`;
          throw new Violation(Reason.PACKET_TOO_LARGE, what);
        }
        if (end > to) break;
        this.handler.packet(new Reader(buffer, body, end, at));
        at = end;
      }
    } catch (error) {
      this.handler.failed(error);
    } finally {
      this.#reading = false;
      if (at > from) this.#heardAt = performance.now();
    }
    return at;
  }

  #readOn(): void {
    this.#from = this.#read(this.#unread, this.#from, this.#to);
    if (this.#hasUnread) return;
    this.#unread = EMPTY;
    this.#from = 0;
    this.#to = 0;
  }

  /** Room doubles as bytes arrive, so a length that is only announced reserves nothing. */
  #keep(chunk: Buffer, from: number): void {
    const length = chunk.length - from;
    if (length === 0 || this.closed) return;
    if (this.#to + length > this.#unread.length) {
      const kept = this.#to - this.#from;
      const larger = Buffer.allocUnsafe(kept * 2 + length);
      this.#to = this.#unread.copy(larger, 0, this.#from, this.#to);
      this.#from = 0;
      this.#unread = larger;
    }
    this.#to += chunk.copy(this.#unread, this.#to, from);
  }

  #unstall(): void {
    if (this.#stalled) this.transport.resume();
    this.#stalled = false;
  }

  #wake(ms: number): void {
    clearTimeout(this.#timer);
    // After a blocked turn timers run before reads, so what has arrived is read before judging.
    this.#timer =
      ms > 0 ? setTimeout(() => setImmediate(() => this.#checkSilence()), ms) : undefined;
  }

  #checkSilence(): void {
    if (this.closed || this.#maxSilence === 0) return;
    // While we are the ones who do not listen, a client has no way to be heard.
    const allowed = Math.max(this.#maxSilence, this.#pauses > 0 ? this.settings.connectTimeout : 0);
    const left = this.#heardAt + allowed - performance.now();
    const silence = `No packet came for ${allowed} ms`;
    if (left > 0) this.#wake(Math.min(Math.ceil(left), this.#maxSilence));
    else this.handler.failed(new Violation(Reason.KEEP_ALIVE_TIMEOUT, silence));
  }
}

function callAll(callbacks: (() => void)[]): void {
  for (const callback of callbacks) callback();
}
