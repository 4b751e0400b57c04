import type { Link } from '../link.js';
import type { Arrival, ToEdge, ToHub } from '../notices.js';
import type { Session } from './session.js';

/** A connection, as the hub sees it. */
export class Client {
  /** Set while the session is this connection's. */
  session: Session | undefined;
  /** Bytes sent to it that its socket has not taken yet. */
  unwritten = 0;
  /** Its edge is stopping, and waits to hear that it can be closed. */
  leaving = false;
  /** It has been told to close, and is sent nothing more. */
  closing = false;
  gone = false;
  onGone: (() => void) | undefined;

  constructor(
    readonly link: Link<ToEdge, ToHub>,
    readonly id: number,
    readonly arrival: Arrival,
  ) {}

  tell(notice: ToEdge): void {
    this.link.notice(this.id, notice);
  }

  ack(type: number, packetId: number, reason: number): void {
    this.link.ack(this.id, type, packetId, reason);
  }

  close(reason: number): void {
    if (!this.closing) this.tell({ type: 'close', reason });
    this.closing = true;
  }
}
