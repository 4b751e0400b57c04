/** The base of every error that the toolkit raises. `code` is stable; the message may change. */
export class VerticleError extends Error {
  override name: string = 'VerticleError';
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export type FailureType = 'TIMEOUT' | 'NO_HANDLERS' | 'RECIPIENT_FAILURE' | 'ERROR';

export interface ReplyErrorOptions extends ErrorOptions {
  /** Tells the kinds of `ERROR` apart. Defaults to the type. */
  code?: string;
  failureCode?: number;
}

/** Why a message was not delivered or a request got no reply. */
export class ReplyError extends VerticleError {
  override name: string = 'ReplyError';
  readonly type: FailureType;
  readonly failureCode: number;

  constructor(type: FailureType, message: string, options: ReplyErrorOptions = {}) {
    super(options.code ?? type, message, options.cause === undefined ? undefined : options);
    this.type = type;
    this.failureCode = options.failureCode ?? -1;
  }
}

export interface HttpErrorOptions extends ErrorOptions {
  code?: string;
  /** Sent with the response, such as `Allow` or `WWW-Authenticate`. */
  headers?: Record<string, string>;
  /** What is wrong with which field, by the field's dotted path. */
  fields?: Record<string, string>;
}

/** Stops a request with a status. Its message is meant for the client, and is sent to it. */
export class HttpError extends VerticleError {
  override name: string = 'HttpError';
  readonly status: number;
  declare readonly headers?: Record<string, string>;
  declare readonly fields?: Record<string, string>;

  constructor(status: number, message?: string, options: HttpErrorOptions = {}) {
    super(options.code ?? `HTTP_${status}`, message ?? `Status ${status}`, options);
    this.status = checkInteger('The status of an HttpError', status, 300, 599);
    if (options.headers) this.headers = options.headers;
    if (options.fields) this.fields = options.fields;
  }
}

/** The `HttpError` that `error` is, or that a handler threw any number of bus hops away. */
export function httpErrorOf(error: unknown): HttpError | undefined {
  let current = error;
  while (current instanceof ReplyError) current = current.cause;
  return current instanceof HttpError ? current : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function invalidArgument(message: string): VerticleError {
  return new VerticleError('INVALID_ARGUMENT', message);
}

export function checkInteger(
  name: string,
  value: number,
  min: number,
  max: number = Number.MAX_SAFE_INTEGER,
): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
  const given = typeof value === 'string' ? `the text "${value}"` : String(value);
  throw invalidArgument(`${name} must be a whole number, ${range}, but is ${given}.`);
}

/** Timers overflow past this, and would then fire at once. */
export const LONGEST_DELAY: number = 2 ** 31 - 1;

/** Checks a time in milliseconds. `Infinity` means no limit, and is returned as 0. */
export function checkDuration(name: string, ms: number, max: number = LONGEST_DELAY): number {
  if (ms === Number.POSITIVE_INFINITY) return 0;
  if (typeof ms === 'number' && ms >= 0 && ms <= max) return ms;
  throw invalidArgument(`${name} must be 0 to ${max} milliseconds, but is ${ms}.`);
}
