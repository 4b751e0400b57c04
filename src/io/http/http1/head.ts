import { HttpError } from '../../../base/errors/index.js';
import { TOKEN } from '../fields.js';
import { BAD_HOST, isHost, namesBadHost } from '../host.js';
import type { HttpLimits } from '../limits.js';
import { KNOWN_METHODS } from '../status.js';

/** A request's line and headers. Only what frames the message is worked out here. */
export class RequestHead {
  method = '';
  target = '';
  /** The head as Latin-1 text, in which other headers are found when they are asked for. */
  text = '';
  http11 = true;
  keepAlive = true;
  chunked = false;
  /** -1 if there is no Content-Length. */
  length = -1;
  expectsContinue = false;
  /** What follows the head may be another protocol. */
  upgrade = false;
  /** The offset after the head. */
  end = 0;
}

/** What `toString` calls, once it has checked its arguments and looked the encoding up. */
export type Sliceable = Buffer & { latin1Slice(start: number, end: number): string };

const TAB = 9;
export const LF = 10;
export const CR = 13;
const SPACE = 32;
const COLON = 58;

const table = (allowed: RegExp): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(allowed.test(String.fromCharCode(byte))));
const IN_TOKEN = table(new RegExp(TOKEN));
const IN_TARGET = table(/[!"$-~]/);
const IN_VALUE = table(/[\t\x20-\x7e\x80-\xff]/);
const IN_NAME = table(/[\w\-.]/);
const IN_PORT = table(/\d/);
const [GET, HTTP, VERSION_1_1, VERSION_1_0] = ['GET ', 'HTTP', '/1.1', '/1.0'].map((text) =>
  wordAt(Buffer.from(text), 0),
);
const METHODS = new Set(KNOWN_METHODS);
const ABSOLUTE_TARGET = /^https?:\/\/[\w\-.:[\]]+(?:[/?]|$)/i;
const AUTHORITY_TARGET = /^[\w\-.:[\]]+:\d+$/;

export function malformed(what: string): HttpError {
  return new HttpError(400, `The request is malformed: ${what}.`);
}

/** Parses the head at `start`. Gives nothing if it is not all there yet; throws if it is wrong. */
export function parseHead(
  bytes: Buffer,
  start: number,
  available: number,
  limits: HttpLimits,
): RequestHead | undefined {
  const end = Math.min(available, start + limits.maxHeadBytes);
  const cutShort = available >= start + limits.maxHeadBytes;

  let at = start;
  while (at < end && IN_TOKEN[bytes[at] as number] === 1) at++;
  const methodEnd = at;
  if (at < end && (bytes[at] !== SPACE || at === start)) throw malformed('a bad method');
  for (at++; at < end && IN_TARGET[bytes[at] as number] === 1; ) at++;
  const targetEnd = at;
  if (at < end && (bytes[at] !== SPACE || at === methodEnd + 1))
    throw malformed('a URL that is empty, or has a character that must be percent-encoded');
  if (at + 11 > end) {
    if (cutShort)
      throw new HttpError(414, `The request line is over ${limits.maxHeadBytes} bytes.`);
    if (at < end && bytes.subarray(at, end).includes(LF)) throw malformed('a bad request line');
    return undefined;
  }
  const head = new RequestHead();
  head.http11 = readVersion(bytes, at + 1);
  head.keepAlive = head.http11;
  at += 11;

  let hosts = 0;
  /** Where the name, the colon and the end of each header that needs a closer look are. */
  let special: number[] | undefined;
  for (let count = 1; at < end && bytes[at] !== CR; count++) {
    const name = at;
    while (at < end && IN_TOKEN[bytes[at] as number] === 1) at++;
    if (at === end) break;
    if (bytes[at] !== COLON || at === name) throw malformed('a folded header, or a bad name');
    const colon = at++;
    while (at < end && IN_VALUE[bytes[at] as number] === 1) at++;
    if (at < end && bytes[at] !== CR) throw malformed('a bare line feed or control character');
    if (at + 1 >= end) {
      at = end;
      break;
    }
    if (bytes[at + 1] !== LF) throw malformed('a bare carriage return');
    if (count > limits.maxHeaders) {
      throw new HttpError(431, `There are more than ${limits.maxHeaders} headers.`);
    }
    const size = colon - name;
    if (size === 4 && spells(bytes, name, 'host')) {
      hosts++;
      checkHost(bytes, colon + 1, at);
    } else if (
      size < SPECIAL.length &&
      SPECIAL[size] !== '' &&
      spells(bytes, name, SPECIAL[size] as string)
    ) {
      special ??= [];
      special.push(size, colon - start + 1, at - start);
    }
    at += 2;
  }
  if (at + 2 > end) {
    if (cutShort) throw new HttpError(431, `The head is over ${limits.maxHeadBytes} bytes.`);
    return undefined;
  }
  if (bytes[at + 1] !== LF) throw malformed('a bare carriage return');
  if (hosts > 1 || (hosts === 0 && head.http11)) throw malformed('it needs exactly one Host');

  const text = (bytes as Sliceable).latin1Slice(start, at);
  head.end = at + 2;
  head.text = text;
  head.method = wordAt(bytes, start) === GET ? 'GET' : readMethod(text, methodEnd - start);
  head.target = text.slice(methodEnd - start + 1, targetEnd - start);
  if (bytes[methodEnd + 1] !== 47 || head.method === 'CONNECT') checkUnusualTarget(head);
  if (special) readSpecial(head, special);
  return head;
}

/** The usual name and port pass without a string being made. The byte at `end` is a CR. */
function checkHost(bytes: Buffer, start: number, end: number): void {
  let at = bytes[start] === SPACE ? start + 1 : start;
  while (IN_NAME[bytes[at] as number] === 1) at++;
  if (bytes[at] === COLON) for (at++; IN_PORT[bytes[at] as number] === 1; ) at++;
  if (at < end && !isHost(trim(bytes.toString('latin1', start, end)))) throw malformed(BAD_HOST);
}

/** The headers that affect framing, each at the length of its name. */
const SPECIAL = Array.from({ length: 18 }, (_, size) => {
  const names = ['expect', 'upgrade', 'connection', 'content-length', 'transfer-encoding'];
  return names.find((name) => name.length === size) ?? '';
});

/** Whether a token spells `lower`, in any case. */
function spells(bytes: Buffer, at: number, lower: string): boolean {
  for (let i = 0; i < lower.length; i++) {
    if (((bytes[at + i] as number) | 32) !== lower.charCodeAt(i)) return false;
  }
  return true;
}

/** Four bytes as one number, to compare them at once. */
function wordAt(bytes: Buffer, at: number): number {
  const high = ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
  return (high << 16) | ((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number);
}

function readVersion(bytes: Buffer, at: number): boolean {
  if (wordAt(bytes, at) === HTTP && bytes[at + 8] === CR && bytes[at + 9] === LF) {
    const version = wordAt(bytes, at + 4);
    if (version === VERSION_1_1 || version === VERSION_1_0) return version === VERSION_1_1;
  }
  if (!/^HTTP\/\d\.\d\r\n$/.test(bytes.toString('latin1', at, at + 10))) {
    throw malformed('a bad request line, or a space in its URL');
  }
  throw new HttpError(505, 'Use HTTP/1.1.');
}

function readMethod(text: string, size: number): string {
  if (size === 4 && text.startsWith('POST')) return 'POST';
  const method = text.slice(0, size);
  if (METHODS.has(method)) return method;
  throw new HttpError(501, 'The method is unknown, or is not in upper case.');
}

function checkUnusualTarget(head: RequestHead): void {
  const { method, target } = head;
  if (method === 'CONNECT') {
    if (!AUTHORITY_TARGET.test(target)) throw malformed('CONNECT needs host:port');
    head.upgrade = true;
    head.keepAlive = false;
  } else if (!(method === 'OPTIONS' && target === '*') && !ABSOLUTE_TARGET.test(target)) {
    throw malformed('a target that is neither a path nor a URL');
  } else if (namesBadHost(target)) throw malformed(BAD_HOST);
}

function readSpecial(head: RequestHead, special: number[]): void {
  let close = head.method === 'CONNECT';
  let wantsUpgrade = false;
  let namesUpgrade = false;
  for (let at = 0; at < special.length; at += 3) {
    const name = SPECIAL[special[at] as number];
    const value = head.text.slice(special[at + 1], special[at + 2]);
    if (name === 'connection') {
      const options =
        value === ' keep-alive' ? ['keep-alive'] : trim(value).toLowerCase().split(',').map(trim);
      close ||= options.includes('close');
      head.keepAlive ||= options.includes('keep-alive');
      wantsUpgrade ||= options.includes('upgrade');
    } else if (name === 'content-length') {
      if (head.length >= 0) throw malformed('two lengths');
      if (!/^[ \t]*\d{1,15} *$/.test(value)) throw malformed('a bad Content-Length');
      head.length = Number(value);
    } else if (name === 'transfer-encoding') {
      if (head.chunked || !head.http11) throw malformed('a Transfer-Encoding that cannot be');
      if (/, *chunked *$/i.test(value) && !/chunked *,/i.test(value)) {
        throw new HttpError(501, 'Only the chunked transfer coding is supported.');
      }
      if (!/^[ \t]*chunked *$/i.test(value)) throw malformed('a bad Transfer-Encoding');
      head.chunked = true;
    } else if (name === 'upgrade') namesUpgrade = true;
    else if (head.http11 && trim(value) !== '') {
      if (trim(value).toLowerCase() !== '100-continue') throw new HttpError(417);
      head.expectsContinue = true;
    }
  }
  if (head.chunked && head.length >= 0) throw malformed('a length beside chunking');
  const hasBody = head.chunked || head.length > 0;
  if (head.method === 'CONNECT' && hasBody) throw malformed('CONNECT with a body');
  if (close) head.keepAlive = false;
  if (wantsUpgrade && namesUpgrade && head.http11 && !hasBody) head.upgrade = true;
}

/** Not `String.trim`, which also takes the byte 0xA0. */
function trim(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isBlank(code: number): boolean {
  return code === SPACE || code === TAB;
}

/** Every value of the header `lower` in a head's text. */
export function findHeader(text: string, lower: string): string[] | undefined {
  let values: string[] | undefined;
  for (let line = text.indexOf('\n') + 1; line < text.length; ) {
    const next = text.indexOf('\n', line) + 1;
    const colon = line + lower.length;
    if (
      colon < next &&
      text.charCodeAt(colon) === COLON &&
      text.slice(line, colon).toLowerCase() === lower
    ) {
      values ??= [];
      values.push(trim(text.slice(colon + 1, next - 2)));
    }
    line = next;
  }
  return values;
}

export function listHeaders(text: string): string[] {
  return text
    .split('\r\n')
    .slice(1, -1)
    .flatMap((line) => {
      const colon = line.indexOf(':');
      return [line.slice(0, colon), trim(line.slice(colon + 1))];
    });
}
