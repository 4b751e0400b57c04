import { setTimeout as sleep } from 'node:timers/promises';
import type { AnyContext } from '../../core/runtime/index.js';
import { closeGently, runHandler, type TcpHandler, type TcpSocket } from './tcp-socket.js';

/** A connection that has had no traffic for this many milliseconds is between two requests. */
const QUIET = 200;

/**
 * One connection of a server. TCP does not say where a request ends, so it goes by who spoke last:
 * if the peer did, the handler owes an answer.
 */
export class TcpConnection {
  #owesAnswer = false;
  #spoke = false;
  #handling = true;
  #inputCut = false;

  constructor(
    ctx: AnyContext,
    readonly socket: TcpSocket,
    handler: TcpHandler,
  ) {
    const { push, write } = socket;
    socket.push = (chunk, encoding) => {
      if (chunk !== null) {
        if (this.#inputCut) return true;
        this.#owesAnswer = true;
      }
      return push.call(socket, chunk, encoding);
    };
    socket.write = (chunk: string, encoding?: unknown, done?: unknown) => {
      this.#owesAnswer = false;
      this.#spoke = true;
      return write.call(socket, chunk, encoding as BufferEncoding, done as () => void);
    };
    void runHandler(ctx, handler, socket).then(() => {
      this.#handling = false;
    });
  }

  /** Resolves once the handler has finished what it is answering, and the socket has closed. */
  async drain(): Promise<void> {
    const { socket } = this;
    await this.#until(() => !this.#spoke && !this.#owesAnswer && socket.writableLength === 0);
    if (this.#handling && socket.writable) {
      // The end of its input is what makes a handler's read loop return.
      this.#inputCut = true;
      socket.allowHalfOpen = true;
      socket.push(null);
      await this.#until(() => !this.#handling);
    }
    await closeGently(socket);
  }

  async #until(settled: () => boolean): Promise<void> {
    const { socket } = this;
    do {
      this.#spoke = false;
      await sleep(QUIET);
    } while (!socket.destroyed && !socket.writableFinished && !settled());
  }
}
