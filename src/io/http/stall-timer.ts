import type { Socket } from 'node:net';

/** How long a closing connection still reads, because closing on unread input would reset it. */
export const LINGER = 2000;
/** A client that stops sending may have left. A stream to it that also stands still is ended. */
export const HALF_CLOSED_TIMEOUT = 1000;

/** Tells a client that reads slowly from one that does not read. */
export class StallTimer {
  #sent = 0;

  constructor(
    private readonly socket: Socket,
    private movedAt: number,
  ) {}

  /** For how long nothing has left, although something was `due`. Call it at each tick of the clock. Up to `ignoredBytes` bytes are no progress. */
  stalledFor(now: number, due: boolean, ignoredBytes = 0): number {
    const sent = due ? this.#bytesSent() : -1;
    if (!due || this.#sent < 0 || Math.abs(sent - this.#sent) > ignoredBytes) this.movedAt = now;
    this.#sent = sent;
    return now - this.movedAt;
  }

  /** Counted below TLS, where a large write shows its progress. */
  #bytesSent(): number {
    const outer = Reflect.get(this.socket, '_handle');
    const handle = outer?._parent ?? outer;
    return (handle?.bytesWritten ?? 0) - (handle?.writeQueueSize ?? 0);
  }
}
