import { Duplex } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { invalidArgument } from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import { type ClientChannel, clientTooSlow } from './channel.js';
import { EncodedMessage } from './encoded-message.js';

/** Writers are held back while the channel has this many bytes unsent. */
const HIGH_WATER = 64 * 1024;
/** How long the last messages of a client that has left wait for someone to begin reading. */
const UNREAD_GRACE = 5000;

/** One client. Each chunk that is read or written is one message. */
export class SockjsSocket extends Duplex {
  /** Such as `websocket`, `plain-websocket` or `xhr-polling`. */
  declare readonly transport: string;
  /** These four are those of the request that opened the session. */
  declare readonly url: string;
  declare readonly headers: Readonly<Record<string, string | undefined>>;
  declare readonly remoteAddress: string | undefined;
  declare readonly user: User | undefined;
  readonly #channel: ClientChannel;
  readonly #maxBufferedBytes: number;
  readonly #highWater: number;
  #closeWith: [code: number, reason: string] = [3000, 'Go away!'];
  #decoder: StringDecoder | undefined;
  #waiting: (() => void) | undefined;
  #closed = false;

  /** @internal */
  constructor(channel: ClientChannel, maxBufferedBytes: number, report: (error: unknown) => void) {
    super({ readableObjectMode: true, decodeStrings: false, allowHalfOpen: false });
    Object.assign(this, channel.client);
    this.#channel = channel;
    this.#maxBufferedBytes = maxBufferedBytes;
    this.#highWater = Math.min(HIGH_WATER, maxBufferedBytes);
    channel.listener = {
      onMessage: (data) => {
        try {
          if (!this.destroyed && !this.push(data)) channel.pause();
        } catch (error) {
          this.destroy();
          report(error);
        }
      },
      onDrain: () => channel.unsent < this.#highWater && this.#release(),
      onClose: (error) => this.#ended(error),
    };
  }

  /** Sends what was written, then closes. `code` is 1000, or 3000 to 4999. */
  close(code = 3000, reason = 'Go away!'): void {
    const known = code === 1000 || (Number.isInteger(code) && code >= 3000 && code <= 4999);
    if (!known || Buffer.byteLength(reason) > 123) {
      throw invalidArgument('Close with 1000 or 3000 to 4999, and a reason of 123 bytes at most.');
    }
    this.#closeWith = [code, reason];
    this.end();
  }

  // biome-ignore lint/suspicious/noExplicitAny: the overloads of `Writable.write`
  override write(chunk: any, encoding?: any, callback?: any): boolean {
    // For a writer that does not heed back-pressure.
    if (this.writableLength > this.#maxBufferedBytes) this.#tooSlow();
    return super.write(chunk, encoding, callback);
  }

  override _read(): void {
    this.#channel.resume();
  }

  override _write(chunk: string | Buffer, _encoding: string, done: () => void): void {
    if (this.#closed) {
      setImmediate(done);
      return;
    }
    this.#channel.send(new EncodedMessage(this.#payload(chunk)));
    if (this.#channel.unsent < this.#highWater) done();
    else this.#waiting = done;
  }

  override _final(done: () => void): void {
    this.#channel.close(...this.#closeWith);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#channel.close(...this.#closeWith);
    done(error);
  }

  #tooSlow(): void {
    const error = clientTooSlow(this.#maxBufferedBytes);
    this.#channel.destroy(error);
    this.destroy(error);
  }

  /** SockJS carries only text, and a character may be split between two chunks of bytes. */
  #payload(chunk: string | Buffer): string | Buffer {
    if (typeof chunk === 'string' || this.transport === 'plain-websocket') return chunk;
    this.#decoder ??= new StringDecoder();
    return this.#decoder.write(chunk);
  }

  #hasReader(): boolean {
    return this.listenerCount('data') + this.listenerCount('readable') > 0;
  }

  #release(): void {
    const done = this.#waiting;
    this.#waiting = undefined;
    done?.();
  }

  #ended(error: Error | undefined): void {
    this.#closed = true;
    if (error) this.destroy(error);
    else {
      this.push(null);
      if (this.readableLength === 0) this.read(0);
      else setTimeout(() => this.#hasReader() || this.destroy(), UNREAD_GRACE).unref();
    }
    this.#release();
  }
}
