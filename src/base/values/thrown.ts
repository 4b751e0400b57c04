import { HttpError, ReplyError, VerticleError } from '../errors/index.js';
import { copy } from './copy.js';

/** An error as plain data. */
export interface Thrown {
  /** The nearest class that the other side can rebuild. */
  kind: string;
  name: string;
  message: string;
  stack?: string;
  data: Record<string, unknown>;
  cause?: Thrown;
}

const MAX_CAUSES = 8;
const CLASSES = [HttpError, ReplyError, VerticleError, TypeError, RangeError, SyntaxError, Error];

export function describeThrown(thrown: unknown, causesLeft: number = MAX_CAUSES): Thrown {
  const error = thrown instanceof Error ? thrown : asError(thrown);
  const data: [string, unknown][] = [];
  for (const key of [...Object.keys(error), ...('code' in error ? ['code'] : [])]) {
    if (key === 'cause' || key === 'name') continue;
    try {
      data.push([key, copy(Reflect.get(error, key))]);
    } catch {
      // A socket or a function on an error must not keep the rest of it from arriving.
    }
  }
  const described: Thrown = {
    kind: (CLASSES.find((known) => error instanceof known) ?? Error).name,
    name: String(error.name),
    message: String(error.message),
    stack: String(error.stack),
    data: Object.fromEntries(data),
  };
  if (error.cause !== undefined && causesLeft > 0) {
    described.cause = describeThrown(error.cause, causesLeft - 1);
  }
  return described;
}

export function reviveThrown({ kind, name, message, stack, data, cause }: Thrown): Error {
  const error = new Error(message, cause && { cause: reviveThrown(cause) });
  Object.setPrototypeOf(error, (CLASSES.find((known) => known.name === kind) ?? Error).prototype);
  Object.defineProperty(error, 'name', { value: name, writable: true, configurable: true });
  Object.defineProperties(error, Object.getOwnPropertyDescriptors(copy(data)));
  error.stack = stack;
  return error;
}

function asError(thrown: unknown): Error {
  if (typeof thrown !== 'object' || thrown === null) return new Error(String(thrown));
  return Object.assign(new Error('An object that is not an Error was thrown'), thrown);
}
