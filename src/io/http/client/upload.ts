import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { expectsBody } from './call.js';
import type { RunningCall } from './running-call.js';

/** How long a server that may not know `100-continue` gets to answer it. */
const CONTINUE_TIMEOUT = 1000;
const PIECES_A_TURN = 16;
/** TLS reports a write a turn late, so a quick reply can come while this much still counts as unsent. */
const MAX_BACKLOG = 64 * 1024;

/** Writes a request that has a body. */
export class Upload {
  readonly #socket: Socket;
  readonly #running: RunningCall;
  readonly #onProgress: () => void;
  #continueTimer: NodeJS.Timeout | undefined;
  #stopped = false;
  #complete = false;
  /** It waits for the body's source, and not for the server. */
  awaitsSource = false;

  constructor(socket: Socket, running: RunningCall, onProgress: () => void) {
    this.#socket = socket;
    this.#running = running;
    this.#onProgress = onProgress;
    socket.cork();
    socket.write(running.head, 'latin1');
    if (running.expectsContinue)
      this.#continueTimer = setTimeout(() => this.begin(), CONTINUE_TIMEOUT);
    else this.#send();
    socket.uncork();
  }

  /** Whether all of it is on its way. A server that expects no body may take it for a request. */
  get leavesClean(): boolean {
    const { method, payload } = this.#running.call;
    const expected = expectsBody(method) || payload?.length === 0;
    return expected && this.#complete && this.#socket.writableLength <= MAX_BACKLOG;
  }

  /** Sends a body that was held back. */
  begin(): void {
    if (!this.#continueTimer) return;
    this.withhold();
    this.#send();
  }

  /** A body that is still held back is never sent. */
  withhold(): void {
    clearTimeout(this.#continueTimer);
    this.#continueTimer = undefined;
  }

  stop(): void {
    this.withhold();
    this.#stopped = true;
  }

  #send(): void {
    const running = this.#running;
    const { content } = running;
    if (content instanceof Uint8Array) {
      if (content.length > 0) this.#socket.write(content);
      this.#complete = true;
    } else if (content) {
      running.scope
        ?.runInAsyncScope(() => this.#writeStream(content, running.call.payload?.length))
        .catch((error) => this.#stopped || running.fail(error));
    }
  }

  async #writeStream(source: Readable, length: number | undefined): Promise<void> {
    const socket = this.#socket;
    let sent = 0;
    let pieces = 0;
    this.#setAwaitsSource(true);
    for await (const piece of source as AsyncIterable<Buffer>) {
      if (this.#stopped) return;
      sent += piece.length;
      if (length !== undefined && sent > length) break;
      this.#setAwaitsSource(false);
      await new Promise((written) => {
        socket.cork();
        if (length === undefined) socket.write(`${piece.length.toString(16)}\r\n`);
        socket.write(piece, written);
        if (length === undefined) socket.write('\r\n');
        socket.uncork();
        this.#complete = sent === length;
      });
      // A source and a server that are both quick would leave the thread no time for anything else.
      if (++pieces % PIECES_A_TURN === 0) await new Promise(setImmediate);
      this.#setAwaitsSource(true);
    }
    if (this.#stopped) return;
    if (length === undefined) socket.write('0\r\n\r\n');
    else if (sent !== length) throw new Error(`the body does not have its ${length} bytes.`);
    this.#complete = true;
    this.#setAwaitsSource(false);
  }

  #setAwaitsSource(awaitsSource: boolean): void {
    this.awaitsSource = awaitsSource;
    if (!this.#stopped) this.#onProgress();
  }
}
