import { TOKEN } from '../fields.js';
import { FIELD_LINE } from '../http1/body-parser.js';
import { hasNoBody } from '../status.js';

/** A reply's status line and headers. Only what the client itself needs is worked out here. */
export class ReplyHead {
  status = 0;
  chunked = false;
  /** Of the body. -1 if it is chunked, or ends with the connection. */
  length = -1;
  /** Whether the next reply can be trusted to start where this one ends. */
  keepAlive = true;
  /** The `Keep-Alive` header's timeout, in milliseconds. */
  keptFor: number | undefined = undefined;
  /** The content and transfer codings, in the order in which they were put on, with commas between. */
  codings = '';

  /** Latin-1, without the empty line. Other headers are found in it when they are asked for. */
  constructor(readonly text: string) {}
}

const STATUS_LINE = /^HTTP\/(?:1\.[01]|2\.0) [1-9]\d\d(?: [^\r\n]*)?\r\n/;
const HEAD = new RegExp(`${STATUS_LINE.source}(?:${TOKEN}:[\\t -~\\x80-\\xff]*\\r\\n)*$`);
const NEEDED = /\n(?:content-(?:length|encoding)|connection|keep-alive|transfer-encoding):/gi;
const [LENGTH, CONNECTION, KEEP_ALIVE] = Buffer.from('hne');

export function malformed(what: string): Error {
  return Object.assign(new Error(`the reply is malformed: ${what}.`), { code: 'EPROTO' });
}

/** Throws if the head is wrong. `bodiless` says that the request was a HEAD. */
export function parseHead(text: string, bodiless: boolean): ReplyHead {
  if (!HEAD.test(text)) throw malformed(faultIn(text));
  const head = new ReplyHead(text);
  head.status = numberIn(text, 9, 12);
  const http11 = text[7] === '1';
  let close = false;
  let transfer: string | undefined;
  head.keepAlive = http11;
  for (NEEDED.lastIndex = 0; NEEDED.test(text); ) {
    const start = NEEDED.lastIndex;
    const value = text.slice(start, text.indexOf('\r', start));
    // Which of them it is, by the end of its name.
    const last = text.charCodeAt(start - 2) | 32;
    if (last === LENGTH) {
      if (head.length >= 0) throw malformed('two lengths');
      if (!/^[ \t]*0*\d{1,15} *$/.test(value)) throw malformed('a bad Content-Length');
      head.length = numberIn(value, 0, value.length);
    } else if (last === CONNECTION) {
      close ||= value !== ' keep-alive' && /close/i.test(value);
      head.keepAlive ||= /(?:^|,)[ \t]*keep-alive *(?:,|$)/i.test(value);
    } else if (last === KEEP_ALIVE) {
      const seconds = /\btimeout=(\d+)/i.exec(value)?.[1];
      if (seconds) head.keptFor = Number(seconds) * 1000;
    } else if (text[start - 18] === '\n') head.codings += `,${value}`;
    else transfer = `${transfer ?? ''},${value}`;
  }
  if (close) head.keepAlive = false;
  if (head.status === 101) throw malformed('a switch of protocols that nobody asked for');
  if (head.status < 200 && !head.keepAlive) throw malformed('an interim reply that is the last');
  if (transfer !== undefined) readTransfer(head, transfer, http11);
  if (bodiless || hasNoBody(head.status)) {
    // Some servers do send the body that such a head describes.
    const describesBody =
      head.length > 0 || transfer !== undefined || (head.length < 0 && !hasNoBody(head.status));
    head.keepAlive &&= !describesBody;
    head.chunked = false;
    head.length = 0;
  } else if (head.length < 0 && !head.chunked) head.keepAlive = false;
  return head;
}

/** Reads the digits, and passes over blanks. `Number` would leave compiled code for it. */
function numberIn(text: string, start: number, end: number): number {
  let number = 0;
  for (let at = start; at < end; at++) {
    const digit = text.charCodeAt(at) - 48;
    if (digit >= 0) number = number * 10 + digit;
  }
  return number;
}

function readTransfer(head: ReplyHead, codings: string, http11: boolean): void {
  if (head.length >= 0) throw malformed('a length beside Transfer-Encoding');
  head.chunked = /,[ \t]*chunked *$/i.test(codings);
  if (http11 && /^,[ \t]*chunked *$/i.test(codings)) return;
  if (!/^(?:,[ \t]*[\w-]+ *)+$/.test(codings)) throw malformed('a bad Transfer-Encoding');
  head.keepAlive = false;
  head.codings += codings.match(/,[ \t]*(?:(?:x-)?gzip|deflate)\b/gi)?.join('') ?? '';
}

/** Says what is wrong with a head that is known to be wrong. */
export function faultIn(text: string): string {
  if (!text.startsWith('HTTP/')) return 'it does not start with HTTP/';
  if (/(?<!\r)\n/.test(text)) return 'a bare line feed';
  if (!STATUS_LINE.test(text)) return 'a bad status line';
  const line = text.split('\r\n').find((field, at) => at > 0 && !FIELD_LINE.test(field)) ?? '';
  if (/^[ \t]/.test(line)) return 'a folded header';
  const name = new RegExp(`^(${TOKEN}):`).exec(line)?.[1];
  return name ? `a control character in the header ${name.slice(0, 64)}` : 'a bad header name';
}
