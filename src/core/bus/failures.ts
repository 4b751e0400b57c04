import { type ErrorCode, httpErrorOf, ReplyError } from '../../base/errors/index.js';
import { describeThrown, reviveThrown } from '../../base/values/index.js';

export function busError(code: ErrorCode, message: string): ReplyError {
  return new ReplyError('ERROR', message, { code });
}

export function noHandlers(address: string): ReplyError {
  return new ReplyError('NO_HANDLERS', `No handlers for address ${address}`);
}

export function stranded(address: string): ReplyError {
  return busError(
    'CLUSTER_UNAVAILABLE',
    `The consumers of ${address} are on other nodes, and the link to the cluster is down. Retry later.`,
  );
}

export function receiverLost(address: string, why: string): ReplyError {
  return busError(
    'RECEIVER_LOST',
    `The consumer of ${address} ${why} before it replied. Retry if the request is safe to repeat.`,
  );
}

/** What the caller sees of an error that a handler threw: a copy, on every path. */
export function handlerFailed(thrown: unknown): ReplyError {
  const cause = reviveThrown(describeThrown(thrown));
  const failureCode = httpErrorOf(cause)?.status;
  return new ReplyError('RECIPIENT_FAILURE', cause.message, { cause, failureCode });
}
