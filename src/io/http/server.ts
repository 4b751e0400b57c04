import type { Socket } from 'node:net';
import { TimeSlice, within } from '../../base/util/index.js';
import type { Probes } from '../../core/bus/index.js';
import {
  type AnyContext,
  type DrainNotice,
  errorReporter,
  instanceInfo,
} from '../../core/runtime/index.js';
import { FramingLines } from './http1/framing.js';
import type { HttpLimits } from './limits.js';
import type { Proxies } from './proxies.js';
import { SocketWriter } from './socket-writer.js';

const LONGEST_TICK = 500;

/** A connection on any engine. */
export interface ServerConnection {
  readonly socket: Socket;
  /** The next response is the last. With `closeIdle`, a connection that has none coming closes now. */
  drain(closeIdle: boolean): void;
  /** `slack` is how far the clock may be ahead of the truth. */
  checkTime(now: number, slack: number): void;
}

/** One instance's HTTP server, whatever the engines. One coarse clock serves all timeouts and the date. */
export class HttpServer {
  readonly verticle: string;
  readonly writer: SocketWriter;
  readonly report: (error: unknown) => void;
  now = 0;
  dateLine = '';
  /** The start of the commonest response. */
  okHead = '';
  readonly framing: FramingLines = new FramingLines();
  /** Set once the server is stopping for good, not being replaced. */
  closesIdle = false;
  #notice: DrainNotice | undefined;
  readonly #connections = new Set<ServerConnection>();
  readonly #shutdownListeners = new Set<(notice: DrainNotice) => void>();
  readonly #clock: NodeJS.Timeout;
  #onEmpty: (() => void)[] = [];
  readonly #waitingWriters: (() => void)[] = [];
  readonly #slice = new TimeSlice(() => {
    for (const goOn of this.#waitingWriters.splice(0)) goOn();
  });

  constructor(
    readonly ctx: AnyContext,
    readonly limits: HttpLimits,
    readonly proxies: Proxies | undefined,
    readonly http2: boolean,
    readonly probes: Pick<Probes, 'serve'>,
  ) {
    this.verticle = instanceInfo(ctx).name;
    this.writer = SocketWriter.of(ctx);
    this.report = errorReporter(ctx);
    const shortest = Math.min(limits.headTimeout, limits.bodyTimeout, limits.idleTimeout);
    const period = Math.min(LONGEST_TICK, Math.ceil(shortest / 4));
    this.#tick(period);
    this.#clock = setInterval(() => {
      // It counts ticks, so time in which this thread was blocked is held against no client.
      this.now += period;
      this.#tick(period);
    }, period);
  }

  add(connection: ServerConnection): void {
    this.#connections.add(connection);
    if (this.#notice) connection.drain(false);
  }

  forget(connection: ServerConnection): void {
    this.#connections.delete(connection);
    if (this.#connections.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  /** For what would never end by itself: `end` is called when the server drains. Returns an undo. */
  onShutdown(end: (notice: DrainNotice) => void): () => void {
    this.#shutdownListeners.add(end);
    if (this.#notice) setImmediate(() => this.#notifyShutdown());
    return () => void this.#shutdownListeners.delete(end);
  }

  /**
   * Lets running requests finish. In a reload an idle connection stays until the deadline: its client
   * may be sending at this very moment, and is told to close with the reply to that.
   */
  async drain(notice: DrainNotice): Promise<void> {
    const { reason, deadline } = notice;
    this.#notice = notice;
    for (const connection of this.#connections) connection.drain(false);
    this.#notifyShutdown();
    if (reason === 'stop') {
      // Two turns, for requests that have arrived but were not read yet.
      await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    } else await this.#emptied(deadline);
    this.closesIdle = true;
    for (const connection of this.#connections) connection.drain(true);
    await this.#emptied(reason === 'stop' ? deadline : Date.now() + LONGEST_TICK);
  }

  /** Now, or in the next turn. A client that reads at once never makes a writer wait, so a loop of writes would starve all else. */
  resumeWriter(goOn: () => void): void {
    if (this.#slice.isOver()) this.#waitingWriters.push(goOn);
    else goOn();
  }

  /** Calls a user's listener, whose error must not keep the others from being called. */
  tell<T>(listener: (value: T) => void, value: T): void {
    try {
      listener(value);
    } catch (error) {
      this.report(error);
    }
  }

  close(): void {
    clearInterval(this.#clock);
    for (const { socket } of this.#connections) socket.destroy();
  }

  #notifyShutdown(): void {
    for (const end of this.#shutdownListeners) {
      this.#shutdownListeners.delete(end);
      this.tell(end, this.#notice as DrainNotice);
    }
  }

  async #emptied(deadline: number): Promise<void> {
    if (this.#connections.size === 0) return;
    await within(deadline - Date.now(), new Promise<void>((done) => this.#onEmpty.push(done)));
  }

  #tick(period: number): void {
    // Joined, not added up, so that each response copies one flat string.
    this.dateLine = ['date: ', new Date().toUTCString(), '\r\n'].join('');
    this.okHead = ['HTTP/1.1 200 OK\r\n', this.dateLine].join('');
    for (const connection of this.#connections) connection.checkTime(this.now, period);
  }
}
