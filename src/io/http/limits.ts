import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';

/** Sizes are in bytes, times in milliseconds. */
export interface HttpLimits {
  /** The request line and headers. Past it: 431, or 414 for the line alone. Default 64 KiB. */
  maxHeadBytes: number;
  /** Past it: 431. Default 128. */
  maxHeaders: number;
  /** A body that is read into memory. Past it: 413. Default 10 MiB. */
  maxBodyBytes: number;
  /** A body that is read as a stream. Past it: 413. Default: `maxBodyBytes`. */
  maxStreamedBodyBytes: number;
  /** For the whole head, from its first byte. Past it: 408. Default 30000. */
  headTimeout: number;
  /** For the body, or for each 64 KiB of a longer one. Past it: 408. Default 30000. */
  bodyTimeout: number;
  /** For a connection with no request, or whose client reads nothing. Default 72000. */
  idleTimeout: number;
  /** Requests of one connection that may await their reply. At it, reading stops. Default 32. */
  maxPipelined: number;
  /** Requests that may run at once on one HTTP/2 connection. Default 128. */
  maxConcurrentStreams: number;
}

const checkLimits = optionsCheck<HttpLimits>(
  'limits',
  {
    maxHeadBytes: true,
    maxHeaders: true,
    maxBodyBytes: true,
    maxStreamedBodyBytes: true,
    headTimeout: true,
    bodyTimeout: true,
    idleTimeout: true,
    maxPipelined: true,
    maxConcurrentStreams: true,
  },
  { protects: true },
);

export function limitsOf(given: Partial<HttpLimits> = {}): HttpLimits {
  if (given && typeof given !== 'object') {
    throw invalidArgument('limits must be an object, such as { maxBodyBytes: 1024 }.');
  }
  checkLimits(given);
  const limit = (name: keyof HttpLimits, fallback: number): number => {
    const value = given[name] ?? fallback;
    return checkInteger(`limits.${name}`, Math.min(value, Number.MAX_SAFE_INTEGER), 1);
  };
  const maxBodyBytes = limit('maxBodyBytes', 10 * 1024 * 1024);
  return {
    maxBodyBytes,
    maxStreamedBodyBytes: limit('maxStreamedBodyBytes', maxBodyBytes),
    maxHeadBytes: limit('maxHeadBytes', 64 * 1024),
    maxHeaders: limit('maxHeaders', 128),
    headTimeout: limit('headTimeout', 30_000),
    bodyTimeout: limit('bodyTimeout', 30_000),
    // Above the 60 s of common load balancers, so that they close first and reuse no dead connection.
    idleTimeout: limit('idleTimeout', 72_000),
    maxPipelined: limit('maxPipelined', 32),
    maxConcurrentStreams: Math.min(limit('maxConcurrentStreams', 128), 2 ** 31 - 1),
  };
}
