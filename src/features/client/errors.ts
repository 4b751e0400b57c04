import { type ErrorCode, ReplyError } from '../../base/errors/index.js';
import type { Frame } from './types.js';

export function clientError(code: ErrorCode, message: string): ReplyError {
  return new ReplyError('ERROR', message, { code });
}

/** A failed request, or a refusal, whose word in upper case is the code. */
export function errorOf(frame: Frame, what: string): ReplyError {
  const { failureType, failureCode, message = '', code, fields, body } = frame;
  if (!failureType) {
    return clientError(`${body}`.toUpperCase() as ErrorCode, `The bridge refused ${what}: ${body}`);
  }
  const error = new ReplyError(failureType, message, { failureCode, code: code as ErrorCode });
  return Object.assign(error, fields && { fields });
}
