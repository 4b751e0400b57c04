import { HttpError } from '../../io/http/index.js';

export interface RawPart {
  /** By names in lower case. A character stands for a byte. */
  headers: Map<string, string>;
  /** What is left unread when the next part is asked for is skipped. */
  content: AsyncIterableIterator<Buffer>;
}

const MAX_HEAD_BYTES = 8 * 1024;
/** RFC 2046 allows 70, and some clients write more. */
const MAX_BOUNDARY = 256;

/** The parts of a multipart body, by RFC 2046. It holds one chunk of the source at a time. */
export async function* splitParts(
  source: AsyncIterator<Buffer>,
  boundary: string | undefined,
): AsyncGenerator<RawPart> {
  if (!boundary || boundary.length > MAX_BOUNDARY) {
    throw malformed(`its Content-Type needs a boundary of 1 to ${MAX_BOUNDARY} characters`);
  }
  const splitter = new Splitter(source, boundary);
  if (!(await splitter.fetch())) return;
  for (;;) {
    await skipRest(splitter);
    const headers = await splitter.head();
    if (!headers) break;
    yield { headers, content: splitter };
  }
  await skipRest(source);
}

export async function skipRest(chunks: AsyncIterator<Buffer>): Promise<void> {
  while (!(await chunks.next()).done);
}

export function malformed(why: string): HttpError {
  return new HttpError(400, `The form is malformed: ${why}.`, { code: 'BAD_FORM' });
}

/** Iterates over the bytes up to the next delimiter. */
class Splitter implements AsyncIterableIterator<Buffer> {
  readonly #delimiter: Buffer;
  /** Content starts with the line break before it, which is the delimiter's if there is no content. */
  #held: Buffer = Buffer.from('\r\n');
  #lead = 2;
  #atDelimiter = false;

  constructor(
    private readonly source: AsyncIterator<Buffer>,
    boundary: string,
  ) {
    this.#delimiter = Buffer.from(`\r\n--${boundary}`);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Buffer>> {
    while (!this.#atDelimiter) {
      const end = this.#contentEnd();
      const value = this.#held.subarray(this.#lead, end);
      this.#held = this.#held.subarray(end);
      this.#lead = Math.max(0, this.#lead - end);
      if (value.length > 0) return { value };
      if (!this.#atDelimiter) await this.#demand();
    }
    return { done: true, value: undefined };
  }

  /** Passes the delimiter, and gives the headers after it, or nothing after the last. */
  async head(): Promise<Map<string, string> | undefined> {
    const start = this.#delimiter.length;
    if (this.#held.toString('latin1', start, start + 2) === '--') return undefined;
    for (;;) {
      const end = this.#held.subarray(0, start + MAX_HEAD_BYTES).indexOf('\r\n\r\n', start);
      if (end >= 0) {
        const headers = headersOf(this.#held.toString('latin1', start, end));
        this.#held = this.#held.subarray(end + 2);
        this.#lead = 2;
        this.#atDelimiter = false;
        return headers;
      }
      if (this.#held.length >= start + MAX_HEAD_BYTES) {
        throw malformed(`the headers of a part are over ${MAX_HEAD_BYTES} bytes`);
      }
      await this.#demand();
    }
  }

  async fetch(): Promise<boolean> {
    const { done, value } = await this.source.next();
    if (!done) this.#held = Buffer.concat([this.#held, value]);
    return !done;
  }

  async #demand(): Promise<void> {
    if (await this.fetch()) return;
    throw malformed('it ends before its last boundary. Its lines must end in CR LF');
  }

  /** How much of what is held is surely content. */
  #contentEnd(): number {
    const held = this.#held;
    const { length } = this.#delimiter;
    const find = (from: number): number => held.indexOf(this.#delimiter, from);
    for (let at = find(0); at >= 0; at = find(at + 1)) {
      const after = held.toString('latin1', at + length, at + length + 2);
      if (after.length < 2) return at;
      // A longer boundary that starts alike, as a nested one may, is content.
      this.#atDelimiter = /^(?:--|[\r\n \t])/.test(after);
      if (this.#atDelimiter) return at;
    }
    return Math.max(0, held.length - length + 1);
  }
}

function headersOf(head: string): Map<string, string> {
  const [padding = '', ...lines] = head.replace(/\r\n(?=[ \t])/g, '').split('\r\n');
  if (padding.trim() !== '') throw malformed('the line of a boundary must end there, in CR LF');
  const headers = new Map<string, string>();
  for (const line of lines) {
    const colon = line.indexOf(':');
    if (colon < 1 || /[\r\n]/.test(line)) throw malformed('a part has a line that is no header');
    const name = line.slice(0, colon).trim().toLowerCase();
    if (!headers.has(name)) headers.set(name, line.slice(colon + 1));
  }
  return headers;
}
