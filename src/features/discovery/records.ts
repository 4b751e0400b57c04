import { hostname } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { copy } from '../../base/values/index.js';

const STATUSES = ['UP', 'DOWN', 'OUT_OF_SERVICE', 'UNKNOWN'] as const;
const OWN_KEYS = ['name', 'type', 'status', 'registration'] as const;

export type ServiceStatus = (typeof STATUSES)[number];
type Fields = Record<string, unknown>;

export interface ServiceRecord {
  name: string;
  /** Such as `http-endpoint`, `eventbus-service-proxy`, `message-source`, `redis` or `mongo`. */
  type: string;
  location: Fields;
  metadata: Fields;
  status: ServiceStatus;
  /** A UUID, given when it is published. */
  registration: string;
}

/** By default the type is `unknown`, and the status `UP`. */
export type NewRecord = Pick<ServiceRecord, 'name'> & Partial<Omit<ServiceRecord, 'registration'>>;

/**
 * A name; a function; or values for `name`, `type`, `status`, `registration` and any key of the
 * metadata. Case does not count, and `*` takes any value. Only a filter with a `status` finds a
 * record that is not `UP`.
 */
export type ServiceFilter = string | Readonly<Fields> | ((record: ServiceRecord) => boolean);

/** What `serveHttp` resolves to will do. */
export interface HttpLocation {
  host: string;
  port: number;
  /** The path that the service lives under. Default `/`. */
  root?: string;
  ssl?: boolean;
}

const checkLocation = optionsCheck<HttpLocation>('httpEndpoint', {
  host: true,
  port: true,
  root: true,
  ssl: true,
});

/** The record of an HTTP server. One that listens on every interface is named by its host's name. */
export function httpEndpoint(
  name: string,
  location: HttpLocation,
  metadata: Fields = {},
): NewRecord {
  const { close: _ofServer, ...given } = location as HttpLocation & { close?: unknown };
  checkLocation(given);
  const { ssl = false } = location;
  const host = ['0.0.0.0', '::'].includes(location.host) ? hostname() : location.host;
  if (typeof host !== 'string' || !/^[\w.:-]+$/.test(host)) {
    throw invalidArgument(
      `The host of "${name}" must be a name or an IP address, but is "${host}".`,
    );
  }
  const port = checkInteger('port', location.port, 1, 65_535);
  const root = (location.root ?? '').replace(/^\/?/, '/');
  const endpoint = `http${ssl ? 's' : ''}://${host.includes(':') ? `[${host}]` : host}:${port}${root}`;
  return { name, type: 'http-endpoint', location: { host, port, root, ssl, endpoint }, metadata };
}

/** The record of an address on which something publishes. */
export function messageSource(name: string, address: string, metadata: Fields = {}): NewRecord {
  return { name, type: 'message-source', location: { endpoint: address }, metadata };
}

/** A checked copy, with the defaults filled in. */
export function complete(record: NewRecord, registration: string): ServiceRecord {
  const { name, type = 'unknown', location = {}, metadata = {}, status = 'UP' } = { ...record };
  for (const [key, text] of Object.entries({ name, type })) {
    if (typeof text !== 'string' || !text) throw invalidArgument(`A record's ${key} must be text.`);
  }
  for (const [key, fields] of Object.entries({ location, metadata })) {
    if (Object.prototype.toString.call(fields) === '[object Object]') continue;
    throw invalidArgument(`The ${key} of "${name}" must be an object.`);
  }
  if (!STATUSES.includes(status)) {
    throw invalidArgument(`A status is one of ${STATUSES.join(', ')}, but is "${status}".`);
  }
  return copy({ name, type, location, metadata, status, registration }, 'record');
}

export function matcherOf(filter: ServiceFilter = {}): (record: ServiceRecord) => boolean {
  if (typeof filter === 'function')
    return (record) => record.status === 'UP' && filter(copy(record));
  const given = Object.entries(typeof filter === 'string' ? { name: filter } : filter);
  const tests = given.filter(([, wanted]) => wanted !== undefined);
  if (!tests.some(([key]) => key === 'status')) tests.push(['status', 'UP']);
  return (record) => tests.every(([key, wanted]) => fits(fieldOf(record, key), wanted));
}

export function describeFilter(filter: ServiceFilter): string {
  if (typeof filter === 'function') return 'the filter';
  const fields = typeof filter === 'string' ? { name: filter } : filter;
  return Object.entries(fields)
    .map(([key, wanted]) => `${key}=${String(wanted)}`)
    .join(', ');
}

function fieldOf(record: ServiceRecord, key: string): unknown {
  const own = OWN_KEYS.find((name) => name === key);
  if (own) return record[own];
  return Object.hasOwn(record.metadata, key) ? record.metadata[key] : undefined;
}

function fits(actual: unknown, wanted: unknown): boolean {
  if (actual === undefined || actual === null) return false;
  if (wanted === '*') return true;
  if (typeof actual === 'object' || typeof wanted === 'object')
    return isDeepStrictEqual(actual, wanted);
  return String(actual).toLowerCase() === String(wanted).toLowerCase();
}
