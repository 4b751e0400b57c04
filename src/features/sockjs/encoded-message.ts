/** Characters that some browsers or proxies change or drop, so the protocol escapes them. */
const FRAGILE = /[\u200c-\u200f\u2028-\u202f\u2060-\u206f\ufeff\ufff0-\uffff]/g;

export const escapeUnit = (unit: string): string =>
  `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;

export const quote = (text: string): string => JSON.stringify(text).replace(FRAGILE, escapeUnit);

export const closeFrame = (code: number, reason: string): string => `c[${code},${quote(reason)}]`;

/** Turns a message into the bytes that go on one kind of connection. */
export type Framing = (encoded: EncodedMessage) => Buffer;

/** One outgoing message. It keeps its encodings, so that many clients cost one encoding. */
export class EncodedMessage {
  #quoted: string | undefined;
  #framed: Map<Framing, Buffer> | undefined;

  constructor(
    readonly data: string | Buffer,
    /** Whether a plain WebSocket sends it as a binary message. */
    readonly binary: boolean = typeof data !== 'string',
  ) {}

  /** As an item of a SockJS array frame. */
  get quoted(): string {
    this.#quoted ??= quote(this.data.toString());
    return this.#quoted;
  }

  framed(framing: Framing): Buffer {
    this.#framed ??= new Map();
    let bytes = this.#framed.get(framing);
    if (!bytes) {
      bytes = framing(this);
      this.#framed.set(framing, bytes);
    }
    return bytes;
  }
}

/** The messages in what a client sent: a JSON array of texts, or one text. Undefined if it is neither. */
export function parseMessages(payload: string): string[] | undefined {
  try {
    const parsed: unknown = JSON.parse(payload);
    const messages: unknown[] = Array.isArray(parsed) ? parsed : [parsed];
    return messages.every((message) => typeof message === 'string') ? messages : undefined;
  } catch {
    return undefined;
  }
}
