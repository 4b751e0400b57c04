import { setTimeout as sleep } from 'node:timers/promises';
import {
  JetStreamApiCodes,
  type JetStreamClient,
  type JetStreamManager,
  jetstream,
  jetstreamManager,
  type StreamConfig,
} from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { VerticleError } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import type { NatsLink } from '../link/nats-link.js';
import { explain, isUnheard, refusalOf, unavailable } from './faults.js';

const RETRY_DELAY = 100;
/** Calls that NATS has at once. More would only wait there, and time out. */
const MAX_OPEN = 256;
const MAX_WAITING = 100_000;
/** During an election a read gets no answer at all, so it is soon asked again. */
const READ_TIMEOUT = 2500;
const HEADER_ROOM = 512;

/** JetStream over one connection. */
export interface JetStreamConnection {
  readonly connection: NatsConnection;
  readonly client: JetStreamClient;
  readonly manager: JetStreamManager;
  /** How long one try may take. */
  readonly timeout: number;
  /** Streams that are known to exist. */
  readonly opened: Map<StreamSpec, Promise<void>>;
  /** Rejects the calls under way when the connection ends, which the client leaves to their timeouts. */
  readonly calls: Set<(error: Error) => void>;
}

/** `description` names the format, and is checked when the stream is opened. */
export interface StreamSpec {
  readonly config: Partial<StreamConfig> & { name: string; description: string };
  /** Makes whatever else must exist. */
  prepare?(jetStream: JetStreamConnection, config: StreamConfig): Promise<unknown>;
}

export type Work<T> = (jetStream: JetStreamConnection, repeated: boolean) => Promise<T>;

export interface RunOptions {
  /** Goes past the line of other calls: for a lease, or for what waits long at the server. */
  urgent?: boolean;
  signal?: AbortSignal;
}

/** Runs calls on JetStream, through reconnections and elections, for `outageTimeout` at most. */
export class JetStreamCalls {
  #jetStream: Promise<JetStreamConnection> | undefined;
  readonly #line = new Fifo<() => void>();
  #open = 0;
  #lastSuccess = 0;

  constructor(readonly link: NatsLink) {
    link.on('down', () => {
      void this.#jetStream?.then(({ calls }) => {
        for (const fail of calls) fail(new Error('the link went down'));
      });
      this.#jetStream = undefined;
    });
  }

  /** `work` must be safe to repeat. `repeated` says that an earlier try may have taken effect. */
  async run<T>(stream: StreamSpec, work: Work<T>, { urgent, signal }: RunOptions = {}): Promise<T> {
    const began = performance.now();
    if (urgent) return this.#persist(stream, work, began, signal);
    if (this.#line.length >= MAX_WAITING) throw unavailable(`${MAX_WAITING} calls wait already`);
    if (this.#open < MAX_OPEN) this.#open++;
    else await new Promise<void>((resolve) => this.#line.push(resolve));
    try {
      // Time in a line that moves is no outage.
      const result = await this.#persist(stream, work, Math.max(began, this.#lastSuccess), signal);
      this.#lastSuccess = performance.now();
      return result;
    } finally {
      const next = this.#line.shift();
      if (next) next();
      else this.#open--;
    }
  }

  async connected(): Promise<void> {
    await this.link.whenUp(this.link.settings.outageTimeout);
    if (!this.link.connection) throw unavailable('the link is down');
  }

  /** Refuses what is too large for one NATS message. `bytes` leaves out the toolkit's own headers. */
  checkSize(what: string, bytes: number): void {
    const limit = this.link.maxPayload - HEADER_ROOM;
    if (bytes <= limit) return;
    throw new VerticleError(
      'VALUE_TOO_LARGE',
      `${what} has ${bytes} bytes; this NATS stores ${limit}. Split it, or raise the server's max_payload.`,
    );
  }

  async #persist<T>(
    stream: StreamSpec,
    work: Work<T>,
    since: number,
    signal?: AbortSignal,
  ): Promise<T> {
    const { link } = this;
    const deadline = since + link.settings.outageTimeout;
    let repeated = false;
    let why = 'it does not answer';
    for (;;) {
      await link.whenUp(deadline - performance.now(), signal);
      signal?.throwIfAborted();
      if (!link.connection) throw unavailable('the link is down');
      if (performance.now() > deadline) throw unavailable(why);
      this.#jetStream ??= this.#begin(link.connection);
      const jetStream = await this.#jetStream;
      let begun = false;
      try {
        return await whileConnected(jetStream, async () => {
          await this.#opened(jetStream, stream);
          begun = true;
          return work(jetStream, repeated);
        });
      } catch (error) {
        const refusal = refusalOf(error, jetStream.connection);
        if (refusal) throw refusal;
        why = explain(error);
        // With nobody listening, nothing was written.
        repeated ||= begun && !isUnheard(error);
        if (begun) jetStream.opened.delete(stream);
        await sleep(RETRY_DELAY * (0.5 + Math.random()));
      }
    }
  }

  async #begin(connection: NatsConnection): Promise<JetStreamConnection> {
    const timeout = Math.ceil(this.link.settings.outageTimeout / 4);
    const manager = await jetstreamManager(connection, { timeout: READ_TIMEOUT, checkAPI: false });
    const client = jetstream(connection, { timeout });
    return { connection, client, manager, timeout, opened: new Map(), calls: new Set() };
  }

  #opened(jetStream: JetStreamConnection, stream: StreamSpec): Promise<void> {
    const opening = jetStream.opened.get(stream) ?? this.#ensure(jetStream, stream);
    jetStream.opened.set(stream, opening);
    return opening;
  }

  async #ensure(jetStream: JetStreamConnection, stream: StreamSpec): Promise<void> {
    const { streams } = jetStream.manager;
    const { name, description } = stream.config;
    const replicas = this.link.settings.replicas ?? (jetStream.connection.info?.cluster ? 3 : 1);
    try {
      const { config } = await streams.info(name).catch((error) => {
        if (error.code !== JetStreamApiCodes.StreamNotFound) throw error;
        // Another node may be making it too, with other options.
        return streams
          .add({ ...stream.config, num_replicas: replicas })
          .catch((refusal) => streams.info(name).catch(() => Promise.reject(refusal)));
      });
      if (config.description !== description) {
        throw new VerticleError(
          'UNKNOWN_FORMAT',
          `The NATS stream ${name} holds "${config.description ?? ''}", but this version reads "${description}". Upgrade, or use another cluster name.`,
        );
      }
      await stream.prepare?.(jetStream, config);
    } catch (error) {
      jetStream.opened.delete(stream);
      throw error;
    }
  }
}

function whileConnected<T>({ calls }: JetStreamConnection, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    calls.add(reject);
    work()
      .then(resolve, reject)
      .finally(() => calls.delete(reject));
  });
}
