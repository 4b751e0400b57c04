import type { StandardSchemaV1 } from '@standard-schema/spec';
import { describeIssues } from '../../base/address/index.js';
import { invalidArgument, VerticleError } from '../../base/errors/index.js';
import { type Identity, identityOf } from '../../base/identity/index.js';
import { copy, fromText, pack, toText, unpack } from '../../base/values/index.js';
import type { Carried, MessageHeaders } from '../../core/bus/index.js';
import type { AddOptions } from './types.js';

/** What a job carries. It is stored as the bus's text form of a value. */
export interface Content {
  body: unknown;
  headers?: MessageHeaders;
  user?: Identity;
  /** The ambient context of the code that added it. */
  carried?: { user?: Identity; trace?: Record<string, string> };
}

/** A credential must not rest on a disk, or turn up in a dead letter. */
const withoutToken = ({ token: _, ...identity }: Identity): Identity => identity;

export function writeContent(
  body: unknown,
  options: AddOptions,
  carried: Carried | undefined,
): string {
  const { headers, user } = options;
  const content: Content = { body: copy(body, 'body') };
  for (const [name, value] of Object.entries(headers ?? {})) {
    if (typeof value !== 'string') throw invalidArgument(`The header ${name} must be text.`);
  }
  if (headers) content.headers = headers;
  if (user) content.user = withoutToken(identityOf(user));
  if (carried?.trace) content.carried = { trace: carried.trace };
  if (carried?.user) content.carried = { ...content.carried, user: withoutToken(carried.user) };
  return toText(pack(content, 'job'));
}

export function readContent(text: string): Content {
  try {
    return { ...unpack<Content>(fromText(text)) };
  } catch (cause) {
    throw new VerticleError('INVALID_BODY', 'What the job holds cannot be read.', { cause });
  }
}

/** Resolves to the schema's output. */
export async function checkJob(
  schema: StandardSchemaV1,
  queue: string,
  body: unknown,
): Promise<unknown> {
  const result = await schema['~standard'].validate(body);
  if (!result.issues) return result.value;
  throw new VerticleError(
    'INVALID_BODY',
    `A job for ${queue} is invalid: ${describeIssues(result.issues)}`,
  );
}
