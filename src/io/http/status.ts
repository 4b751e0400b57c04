import type { HttpError } from '../../base/errors/index.js';
import { fieldLines } from './fields.js';

// Not an import: that would load all of Node's HTTP clients on every thread.
const { STATUS_CODES, METHODS } = process.getBuiltinModule('node:http');

export const KNOWN_METHODS: readonly string[] = METHODS;
export const JSON_TYPE = 'application/json; charset=utf-8';

export interface ResponseHead {
  readonly statusCode: number;
  readonly statusMessage: string | undefined;
  /** Checked names, in lower case, and values, in turn. Framing is left to the engine. */
  readonly headerList: readonly string[] | undefined;
}

export function reasonOf(status: number): string {
  return STATUS_CODES[status] ?? 'Unknown';
}

export function hasNoBody(status: number): boolean {
  return status === 204 || status === 304 || status < 200;
}

/** An HTTP/1 head, without its empty last line. */
export function headText({ statusCode, statusMessage, headerList }: ResponseHead): string {
  const reason = statusMessage ?? reasonOf(statusCode);
  return `HTTP/1.1 ${statusCode} ${reason}\r\n${fieldLines(headerList)}`;
}

export function errorBody(status: number, error?: HttpError): string {
  const { code = `HTTP_${status}`, message = '', fields } = error ?? {};
  const text = message && message !== `Status ${status}` ? message : reasonOf(status);
  return JSON.stringify({ error: { status, code, message: text, fields } });
}
