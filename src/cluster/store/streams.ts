import { setTimeout as sleep } from 'node:timers/promises';
import {
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstream,
  jetstreamManager,
  type StreamConfig,
} from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { messageOf, VerticleError } from '../../errors/index.js';
import type { Link } from '../link/link.js';

const RETRY_DELAY = 100;
/** Calls that may wait for NATS at once. */
const MAX_CALLS = 100_000;
const HEADER_ROOM = 512;
const INSUFFICIENT_PEERS = 10005;

/** JetStream over one connection. */
export interface Session {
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
  prepare?(session: Session, config: StreamConfig): Promise<unknown>;
}

export function unavailable(why: string): VerticleError {
  return new VerticleError(
    'CLUSTER_UNAVAILABLE',
    `NATS did not complete the call (${why}). A write may or may not have been applied. Retry later.`,
  );
}

/** Runs calls on JetStream, through reconnections and elections, for `outageTimeout` at most. */
export class Streams {
  #session: Promise<Session> | undefined;
  #calls = 0;

  constructor(readonly link: Link) {
    link.on('down', () => {
      void this.#session?.then(({ calls }) => {
        for (const fail of calls) fail(new Error('the link went down'));
      });
      this.#session = undefined;
    });
  }

  /** `work` must be safe to repeat. `repeated` says that an earlier try may have taken effect. */
  async run<T>(
    stream: StreamSpec,
    work: (session: Session, repeated: boolean) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    if (this.#calls >= MAX_CALLS) throw unavailable(`${MAX_CALLS} calls wait already`);
    const { link } = this;
    const deadline = performance.now() + link.settings.outageTimeout;
    let repeated = false;
    this.#calls++;
    try {
      for (;;) {
        await link.whenUp(deadline - performance.now(), signal);
        signal?.throwIfAborted();
        if (!link.connection) throw unavailable('the link is down');
        this.#session ??= this.#begin(link.connection);
        const session = await this.#session;
        let begun = false;
        try {
          return await whileConnected(session, async () => {
            await this.#open(session, stream);
            begun = true;
            return work(session, repeated);
          });
        } catch (error) {
          const refusal = refusalOf(error, session);
          if (refusal) throw refusal;
          if (performance.now() > deadline) throw unavailable(explain(error));
          // With nobody listening, nothing was written.
          repeated ||= begun && !isUnheard(error);
          session.opened.delete(stream);
          await sleep(RETRY_DELAY * (0.5 + Math.random()));
        }
      }
    } finally {
      this.#calls--;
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

  async #begin(connection: NatsConnection): Promise<Session> {
    const timeout = Math.ceil(this.link.settings.outageTimeout / 4);
    const manager = await jetstreamManager(connection, { timeout, checkAPI: false });
    const client = jetstream(connection, { timeout });
    return { connection, client, manager, timeout, opened: new Map(), calls: new Set() };
  }

  #open(session: Session, stream: StreamSpec): Promise<void> {
    const opening = session.opened.get(stream) ?? this.#ensure(session, stream);
    session.opened.set(stream, opening);
    return opening;
  }

  async #ensure(session: Session, stream: StreamSpec): Promise<void> {
    const { streams } = session.manager;
    const { name, description } = stream.config;
    const replicas = this.link.settings.replicas ?? (session.connection.info?.cluster ? 3 : 1);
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
      await stream.prepare?.(session, config);
    } catch (error) {
      session.opened.delete(stream);
      throw error;
    }
  }
}

function whileConnected<T>({ calls }: Session, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    calls.add(reject);
    work()
      .then(resolve, reject)
      .finally(() => calls.delete(reject));
  });
}

/** The client does not export this class. */
function isUnheard(error: unknown): error is Error {
  return error instanceof Error && error.name === 'JetStreamNotEnabled';
}

/** The error for the caller, if trying again cannot help. */
function refusalOf(error: unknown, { connection }: Session): VerticleError | undefined {
  if (error instanceof VerticleError) return error;
  if (isUnheard(error)) {
    const off =
      error.cause instanceof JetStreamApiError || (connection.info && !connection.info.jetstream);
    if (!off) return undefined;
    return new VerticleError(
      'JETSTREAM_REQUIRED',
      'Shared data and queues in a cluster need JetStream. Start nats-server with --jetstream, ' +
        'or put "jetstream: enabled" in its configuration and in that of the account.',
    );
  }
  if (!(error instanceof JetStreamApiError) || error.status === 404) return undefined;
  if (error.code === INSUFFICIENT_PEERS) return undefined;
  if (error.status === 503 && !/maximum|exceed|insufficient/i.test(error.message)) return undefined;
  return new VerticleError('JETSTREAM_REFUSED', `JetStream refused the call: ${error.message}.`);
}

function explain(error: unknown): string {
  if (isUnheard(error)) return 'JetStream does not answer';
  const fewPeers = error instanceof JetStreamApiError && error.code === INSUFFICIENT_PEERS;
  return fewPeers ? 'too few servers run for the option "replicas"' : messageOf(error);
}
