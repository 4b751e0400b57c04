import { jsonForm } from '../../base/address/index.js';
import { LONGEST_DELAY } from '../../base/errors/index.js';
import { backOff } from '../../base/util/index.js';
import { clientError } from './errors.js';
import type { ClientOptions, Frame } from './types.js';

/** What a browser's WebSocket, `ws` and SockJS have in common. */
interface Socket {
  binaryType: string;
  readonly readyState: number;
  onopen: (() => void) | null;
  onclose: (() => void) | null;
  onerror: (() => void) | null;
  onmessage: ((event: { data: string | ArrayBuffer }) => void) | null;
  send(text: string): void;
  close(): void;
}

export interface SocketEvents {
  opened(): void;
  received(frame: Frame): void;
  dropped(): void;
  failed(error: unknown): void;
}

/** Ping intervals of silence after which the link is asked for a sign of life, and is given up. */
const PROBE_AT = 2;
const DEAD_AT = 5;
/** The reply address by which the bridge names a control frame that it refuses. */
const CONTROL = '0';

export const encode = (frame: Frame): string => JSON.stringify(jsonForm(frame));

/** Milliseconds before another attempt, spread out so that clients do not all return at once. */
export function retryDelay(options: ClientOptions, attempt: number): number {
  const { reconnectDelay = 250, maxReconnectDelay = 10_000 } = options;
  return backOff(attempt, reconnectDelay, Math.min(maxReconnectDelay, LONGEST_DELAY), 0.5);
}

/** A socket to the bridge that is replaced whenever it drops or falls silent. */
export class ReconnectingSocket {
  /** Counts sockets, so that work for one that has gone can tell. */
  epoch = 0;
  up = false;
  /** Whether the bridge knows our own frames. Vert.x does not. */
  extended = false;
  readonly #url: URL;
  readonly #options: ClientOptions;
  readonly #events: SocketEvents;
  readonly #decoder = new TextDecoder();
  #socket: Socket | undefined;
  #answers: ((answer?: Frame) => void)[] = [];
  #maxFrameBytes = Number.POSITIVE_INFINITY;
  #attempts = 0;
  #silence = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(url: URL, options: ClientOptions, events: SocketEvents) {
    this.#url = url;
    this.#options = options;
    this.#events = events;
    void this.#connect();
  }

  /** The error for a text that would make the bridge close the link, and so fail all other requests. */
  oversize(text: string): Error | undefined {
    const limit = this.#maxFrameBytes;
    // No character takes more than six bytes, also as SockJS escapes it.
    if (text.length * 6 < limit) return undefined;
    const { length } = new TextEncoder().encode(
      this.#options.SockJS ? JSON.stringify([text]) : text,
    );
    if (length <= limit) return undefined;
    const message = `The message has ${length} bytes; the bridge's maxFrameBytes is ${limit}.`;
    return clientError('BODY_TOO_LARGE', message);
  }

  /** False if the socket is not open. One that is closing would drop the text in silence. */
  write(text: string): boolean {
    if (this.#socket?.readyState !== 1) return false;
    this.#socket.send(text);
    return true;
  }

  /**
   * Resolves to the answer, which comes once all earlier frames have been handled, or to nothing if
   * the link drops. Vert.x answers too, by complaining that the frame has no address.
   */
  control(frame: Frame = { type: 'sync', movable: true }): Promise<Frame | undefined> {
    return new Promise((resolve) => {
      if (!this.up) return resolve(undefined);
      this.#answers.push(resolve);
      this.write(encode({ ...frame, replyAddress: CONTROL }));
    });
  }

  close(): void {
    const socket = this.#socket;
    clearTimeout(this.#timer);
    this.epoch++;
    this.up = false;
    this.#socket = undefined;
    if (socket) {
      socket.onopen = socket.onclose = socket.onmessage = null;
      socket.close();
    }
    for (const resolve of this.#answers.splice(0)) resolve();
  }

  async #connect(): Promise<void> {
    const { epoch } = this;
    const { SockJS, pingInterval = 5000 } = this.#options;
    const url = new URL(this.#url);
    url.protocol = url.protocol.replace(/^(http|ws)/, SockJS ? 'http' : 'ws');
    url.pathname = url.pathname.replace(/\/*$/, SockJS ? '' : '/websocket');
    url.hash = '';
    try {
      const Class =
        SockJS ?? Reflect.get(globalThis, 'WebSocket') ?? (await import('ws')).WebSocket;
      if (epoch !== this.epoch) return;
      const socket = new Class(url.href) as Socket;
      this.#socket = socket;
      this.#silence = 0;
      this.#timer = setInterval(() => this.#tick(), Math.min(pingInterval, LONGEST_DELAY));
      socket.binaryType = 'arraybuffer';
      socket.onerror = socket.onclose = () => socket === this.#socket && this.drop();
      socket.onmessage = ({ data }) => this.#receive(data);
      socket.onopen = () => {
        this.up = true;
        this.#tick();
        this.#events.opened();
      };
    } catch (error) {
      this.#events.failed(error);
      if (epoch === this.epoch) this.drop();
    }
  }

  #tick(): void {
    this.write('{"type":"ping"}');
    if (++this.#silence === PROBE_AT) void this.control();
    else if (this.#silence >= DEAD_AT) this.drop();
  }

  #receive(data: string | ArrayBuffer): void {
    this.#silence = 0;
    try {
      const frame: Frame = JSON.parse(typeof data === 'string' ? data : this.#decoder.decode(data));
      const foreign = frame.type === 'err' && frame.body === 'missing_address';
      if (frame.type === 'ack' || frame.refused === CONTROL || foreign) {
        this.extended = !foreign;
        this.#maxFrameBytes = frame.maxFrameBytes ?? this.#maxFrameBytes;
        this.#attempts = 0;
        this.#answers.shift()?.(frame);
      } else this.#events.received(frame);
    } catch (error) {
      this.#events.failed(error);
    }
  }

  /** Gives up the socket, and makes a new one. */
  drop(): void {
    this.close();
    this.#timer = setTimeout(() => this.#connect(), retryDelay(this.#options, this.#attempts++));
    this.#events.dropped();
  }
}
