import { jsonForm } from '../../base/address/index.js';
import { httpErrorOf, ReplyError } from '../../base/errors/index.js';
import type { Message, MessageHeaders, RequestOptions } from '../../core/bus/index.js';
import type { Frame } from './types.js';

/** Why a bridge refuses a frame, in the words of the SockJS bridge. */
export type Refusal =
  | 'invalid_json'
  | 'missing_type'
  | 'missing_address'
  | 'invalid_type'
  | 'invalid_headers'
  | 'invalid_body'
  | 'invalid_reply_address'
  | 'rejected'
  | 'access_denied'
  | 'not_logged_in'
  | 'auth_error'
  | 'login_ended'
  | 'queue_full'
  | 'frame_too_large'
  | 'max_handlers_reached'
  | 'max_address_length_reached'
  | 'address_already_registered'
  | 'registration_failure'
  | 'unknown_address';

/** All in which the two bridges' frames differ. */
export interface FrameFormat {
  readonly name: 'sockjs' | 'tcp';
  delivery(address: string, message: Message): Frame;
  failure(replyAddress: string, sourceAddress: string, error: unknown): Frame;
  /** Undefined where this bridge keeps silent. */
  refusal(why: Refusal): Frame | undefined;
  readonly pong?: Frame;
  /** Takes out the headers that say how to deliver. */
  options?(headers: MessageHeaders): RequestOptions;
}

export const SOCKJS: FrameFormat = {
  name: 'sockjs',
  delivery(address, { body, headers }) {
    const frame: Frame = { type: 'rec', address, body: jsonForm(body) ?? null };
    if (Object.keys(headers).length > 0) frame.headers = headers;
    return frame;
  },
  failure: (address, _source, error) => ({ type: 'err', address, ...describe(error) }),
  refusal: (body) => (body === 'unknown_address' ? undefined : { type: 'err', body }),
};

const TCP_WORDS: Partial<Record<Refusal, string>> = {
  invalid_type: 'unknown_type',
  rejected: 'blocked by bridgeEvent handler',
};

export const TCP: FrameFormat = {
  name: 'tcp',
  delivery: (address, { body, headers, published }) => ({
    type: 'message',
    address,
    headers,
    body: jsonForm(body) ?? undefined,
    send: !published,
  }),
  failure: (address, sourceAddress, error) => ({
    type: 'err',
    address,
    sourceAddress,
    ...describe(error),
  }),
  refusal: (why) => ({ type: 'err', message: TCP_WORDS[why] ?? why }),
  pong: { type: 'pong' },
  options({ timeout, localOnly, codecName: _, ...headers }) {
    const ms = Number(timeout);
    return {
      headers,
      localOnly: localOnly === 'true',
      ...(ms >= 1 && ms < 2 ** 31 && { timeout: ms }),
    };
  },
};

/** What a client may know of a failed request: only text that was meant for it. */
function describe(error: unknown): object {
  const failed = error instanceof ReplyError ? error : undefined;
  const failureType = failed?.type ?? 'ERROR';
  const known = httpErrorOf(error);
  if (known) {
    const { status, message, fields } = known;
    return { failureCode: status, failureType: 'RECIPIENT_FAILURE', message, fields };
  }
  if (!failed || failed.cause !== undefined) {
    return { failureCode: -1, failureType, message: 'Internal error' };
  }
  const { failureCode, code, message } = failed;
  if (failureType !== 'ERROR') return { failureCode, failureType, message };
  const text = code === 'INVALID_BODY' ? message : `The request failed: ${code}`;
  return { failureCode, failureType, message: text, code };
}
