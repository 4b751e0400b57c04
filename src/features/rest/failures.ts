import { STATUS_CODES } from 'node:http';
import { HttpError, httpErrorOf, messageOf, ReplyError } from '../../base/errors/index.js';
import { type AnyContext, errorReporter } from '../../core/runtime/index.js';
import type { Response } from '../../io/http/index.js';
import type { Middleware } from '../web/index.js';

const BUS_STATUSES: Record<string, number | undefined> = {
  TIMEOUT: 504,
  NO_HANDLERS: 503,
  QUEUE_FULL: 503,
  RECEIVER_LOST: 503,
};

/** Gives every failure of a generated API its one shape. */
export function failures(ctx: AnyContext, development: boolean): Middleware {
  const report = errorReporter(ctx);
  const answer = (res: Response, error: unknown): object => {
    const known = httpErrorOf(error);
    let thrown = error;
    while (thrown instanceof ReplyError && thrown.cause) thrown = thrown.cause;
    if (!known && (thrown as { code?: unknown } | undefined)?.code !== 'CLIENT_GONE')
      report(thrown);
    const { status, code, message, headers = {}, fields = {} } = known ?? standIn(thrown);
    for (const [name, value] of Object.entries(headers)) res.header(name, value);
    res.status(status);
    const reason = message === `Status ${status}` ? (STATUS_CODES[status] ?? message) : message;
    const stack = development
      ? ((thrown as Error | undefined)?.stack ?? messageOf(thrown))
      : undefined;
    return { error: { status, code, message: reason, fields, stack } };
  };
  return (_req, res, next) => next().catch((error) => answer(res, error));
}

/** What a client may know of an error that was not meant for it. */
function standIn(error: unknown): HttpError {
  const status = error instanceof ReplyError ? BUS_STATUSES[error.code] : undefined;
  return new HttpError(status ?? 500);
}
