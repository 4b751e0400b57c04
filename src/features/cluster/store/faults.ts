import { JetStreamApiError } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { messageOf, VerticleError } from '../../../base/errors/index.js';

const INSUFFICIENT_PEERS = 10005;

export function unavailable(why: string): VerticleError {
  return new VerticleError(
    'CLUSTER_UNAVAILABLE',
    `NATS did not complete the call (${why}). A write may or may not have been applied. Retry later.`,
  );
}

/** The client does not export this class. */
export function isUnheard(error: unknown): error is Error {
  return error instanceof Error && error.name === 'JetStreamNotEnabled';
}

/** The error for the caller, if trying again cannot help. */
export function refusalOf(error: unknown, connection: NatsConnection): VerticleError | undefined {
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

export function explain(error: unknown): string {
  if (isUnheard(error)) return 'JetStream does not answer';
  const fewPeers = error instanceof JetStreamApiError && error.code === INSUFFICIENT_PEERS;
  return fewPeers ? 'too few servers run for the option "replicas"' : messageOf(error);
}
