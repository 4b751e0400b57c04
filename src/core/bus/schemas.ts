import type { StandardSchemaV1 } from '@standard-schema/spec';
import { describeIssues } from '../../base/address/index.js';
import type { ReplyError } from '../../base/errors/index.js';
import { busError } from './failures.js';
import type { Message } from './types.js';

/** Checks a body and goes on with the schema's output: at once if the schema allows, to keep order. */
export function checkBody<T>(
  schema: StandardSchemaV1,
  body: unknown,
  what: string,
  accept: (output: unknown) => T,
  refuse: (error: ReplyError) => T,
): T | Promise<T> {
  const decide = (result: StandardSchemaV1.Result<unknown>): T =>
    result.issues
      ? refuse(busError('INVALID_BODY', `${what} is invalid: ${describeIssues(result.issues)}`))
      : accept(result.value);
  const result = schema['~standard'].validate(body);
  return result instanceof Promise ? result.then(decide) : decide(result);
}

/** Calls `send` if the body fits `request`, and checks what it resolves to against `reply`. */
export function sendChecked(
  request: StandardSchemaV1 | undefined,
  reply: StandardSchemaV1 | undefined,
  address: string,
  body: unknown,
  send: () => Promise<unknown>,
): Promise<unknown> {
  const refuse = (error: Error): Promise<unknown> => Promise.reject(error);
  const sent = request ? checkBody(request, body, `A message to ${address}`, send, refuse) : send();
  if (!reply) return sent;
  return (sent as Promise<Message>).then((answer) => {
    const accept = async (body: unknown): Promise<unknown> => Object.assign(answer, { body });
    return checkBody(reply, answer.body, `The reply from ${address}`, accept, refuse);
  });
}
