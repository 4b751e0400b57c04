import type { Socket } from 'node:net';

/** How long a closing connection still reads, because closing on unread input would reset it. */
export const LINGER = 2000;
/** A client that stops sending may have left. A stream to it that also stands still is ended. */
const HALF_CLOSED_TIMEOUT = 1000;

/** Tells a client that reads slowly from one that does not read. */
export class StallTimer {
  #sent = -1;
  #movedAt = 0;

  constructor(
    private readonly socket: Socket,
    private readonly timeout: number,
  ) {}

  /** Call it at each tick of the clock: it destroys a socket whose output stands still. Up to `ignoredBytes` are no progress. */
  check(now: number, slack: number, unsent: boolean, halfClosed: boolean, ignoredBytes = 0): void {
    const sent = unsent || halfClosed ? this.#bytesSent() : -1;
    if (sent < 0 || this.#sent < 0 || Math.abs(sent - this.#sent) > ignoredBytes)
      this.#movedAt = now;
    this.#sent = sent;
    const timeout = unsent ? this.timeout : HALF_CLOSED_TIMEOUT;
    if (now - this.#movedAt - slack > timeout) this.socket.destroy();
  }

  /** Counted below TLS, where a large write shows its progress. */
  #bytesSent(): number {
    const outer = Reflect.get(this.socket, '_handle');
    const handle = outer?._parent ?? outer;
    return (handle?.bytesWritten ?? 0) - (handle?.writeQueueSize ?? 0);
  }
}
