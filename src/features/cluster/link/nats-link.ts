import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { deadline } from '../../../base/util/index.js';
import type { Logger } from '../../../core/runtime/index.js';
import type { Server, Settings } from '../options.js';
import { dial } from './dial.js';

export const TICK = 250;
const RETRY_DELAY = 250;
const REMINDER_PERIOD = 30_000;

interface Listener {
  subject: string;
  receive(message: Msg): void;
  subscription?: Subscription;
}

interface LinkEvents {
  up: [];
  down: [];
  /** The server has answered a ping sent at this time, so all that reached it before has been read. */
  alive: [sentAt: number];
}

/**
 * The connection to NATS, made anew without end. The client's own reconnection is off: it knows one
 * login for all servers, cannot be stopped before its first success, and hides why an attempt failed.
 */
export class NatsLink extends EventEmitter<LinkEvents> {
  connection: NatsConnection | undefined;
  server: Server | undefined;
  /** When the link last came up or went down, by `performance.now()`. */
  since: number = performance.now();
  /** The largest message that the last server took. */
  maxPayload = 0;
  readonly #listeners = new Set<Listener>();
  readonly #waiting = new Set<() => void>();
  readonly #closing = new AbortController();
  /** Servers that the last one told of. */
  #discovered: Server[] = [];
  #quietUntil = 0;

  constructor(
    readonly settings: Settings,
    private readonly node: string,
    private readonly log: Logger,
  ) {
    super();
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  /** Resolves after one try at each server, up or not. Rejects if one refused us and none took us. */
  async open(): Promise<void> {
    const failures = await this.#connect();
    const refusal = failures.find((failure) => failure instanceof VerticleError);
    if (refusal) throw refusal;
    void this.#keepUp(failures);
  }

  /** The subscription outlasts reconnections. Returns its end. */
  subscribe(subject: string, receive: (message: Msg) => void): () => void {
    const listener: Listener = { subject, receive };
    this.#listeners.add(listener);
    this.#attach(listener);
    return () => {
      this.#listeners.delete(listener);
      listener.subscription?.unsubscribe();
    };
  }

  /** Dropped while the link is down. */
  publish(subject: string, data: Uint8Array | string): void {
    if (this.connection?.isClosed() === false) this.connection.publish(subject, data);
  }

  /** Resolves when the link is up, or there is no more point in waiting. */
  async whenUp(timeout: number, signal?: AbortSignal): Promise<void> {
    if (this.connection || this.closed || signal?.aborted) return;
    await new Promise<void>((resolve) => {
      const done = (): void => {
        cancel();
        this.#waiting.delete(done);
        resolve();
      };
      const cancel = deadline({ timeout: Math.max(timeout, 1), signal }, done);
      this.#waiting.add(done);
    });
  }

  async close(): Promise<void> {
    const { connection } = this;
    this.#closing.abort();
    this.connection = undefined;
    this.emit('down');
    for (const done of this.#waiting) done();
    await connection?.close();
  }

  async #keepUp(firstFailures: unknown[]): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = firstFailures; !signal.aborted; failures = await this.#connect()) {
      if (this.connection) await this.#watch(this.connection);
      else this.#remind(failures);
      await sleep(RETRY_DELAY * (0.5 + Math.random()), undefined, { signal }).catch(
        () => undefined,
      );
    }
  }

  /** Resolves to the failures if no server could be reached. */
  async #connect(): Promise<unknown[]> {
    const failures: unknown[] = [];
    for (const server of this.#candidates()) {
      if (this.closed) break;
      try {
        const connection = await dial(server, this.settings, this.node);
        if (this.closed) await connection.close();
        else this.#adopt(connection, server);
        return [];
      } catch (error) {
        failures.push(
          error instanceof VerticleError ? error : `${server.address}: ${messageOf(error)}`,
        );
      }
    }
    return failures;
  }

  /** In random order, to spread the nodes, and the one that has just failed last. */
  #candidates(): Server[] {
    const all = [...this.#discovered, ...this.settings.servers];
    return [...new Map(all.map((server) => [server.address, server])).values()]
      .map((server) => ({
        server,
        rank: server.address === this.server?.address ? 1 : Math.random(),
      }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ server }) => server);
  }

  #adopt(connection: NatsConnection, server: Server): void {
    this.connection = connection;
    this.server = server;
    this.maxPayload = connection.info?.max_payload ?? 0;
    this.since = performance.now();
    this.#quietUntil = 0;
    for (const listener of this.#listeners) this.#attach(listener);
    void this.#reportErrors(connection);
    this.log.info(`Connected to the cluster "${this.settings.name}" through ${server.address}`);
    this.emit('up');
    for (const done of this.#waiting) done();
  }

  #attach(listener: Listener): void {
    if (this.connection?.isClosed() !== false) return;
    listener.subscription = this.connection.subscribe(listener.subject, {
      callback: (error, message) => void (error || listener.receive(message)),
    });
  }

  /** Resolves when the connection has ended, and ends one that has gone silent. */
  async #watch(connection: NatsConnection): Promise<void> {
    // Counted in ticks, so that a pause of this process is not blamed on the server.
    const patience = Math.max(2, (this.settings.nodeTimeout * 0.75) / TICK);
    let unanswered = 0;
    let bytes = 0;
    let others = connection.info?.connect_urls ?? [];
    const timer = setInterval(() => {
      const { inBytes } = connection.stats();
      if (unanswered === 0) {
        const sentAt = performance.now();
        const answered = (): void => {
          unanswered = 0;
          this.emit('alive', sentAt);
        };
        connection.flush().then(answered, () => undefined);
      } else if (inBytes > bytes) unanswered = 1;
      bytes = inBytes;
      others = connection.info?.connect_urls ?? others;
      if (++unanswered > patience) void connection.close();
    }, TICK);
    const error = await connection.closed();
    clearInterval(timer);
    if (this.closed) return;
    const server = this.server as Server;
    // They take the same login, and are checked against the same name in their certificates.
    this.#discovered = others.map((address) => ({ ...server, address }));
    this.connection = undefined;
    this.since = performance.now();
    const why = error ? error.message : unanswered > patience ? 'it went silent' : 'it closed';
    this.log.warn(`Lost the link to NATS at ${server.address} (${why}); trying again without end`);
    this.#quietUntil = performance.now() + REMINDER_PERIOD;
    this.emit('down');
  }

  async #reportErrors(connection: NatsConnection): Promise<void> {
    for await (const status of connection.status()) {
      if (status.type === 'error') this.log.error(`NATS says: ${status.error.message}`);
    }
  }

  #remind(failures: unknown[]): void {
    if (performance.now() < this.#quietUntil || failures.length === 0) return;
    this.#quietUntil = performance.now() + REMINDER_PERIOD;
    this.log.warn(
      `Cannot reach NATS (${failures.map(messageOf).join('; ')}); trying again without end`,
    );
  }
}
