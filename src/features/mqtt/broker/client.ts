import type { BrokerLink } from '../link.js';
import type { ClientConnect, ToBroker, ToListener } from '../notices.js';
import type { MqttSession } from './session.js';

/** A connection, as the broker sees it. */
export class ConnectedClient {
  /** Set while the session is this connection's. */
  session: MqttSession | undefined;
  /** Bytes sent to it that its socket has not taken yet. */
  unwritten = 0;
  /** Its listener is stopping, and waits to hear that it can be closed. */
  leaving = false;
  /** It has been told to close, and is sent nothing more. */
  closing = false;
  gone = false;
  onGone: (() => void) | undefined;

  constructor(
    readonly link: BrokerLink<ToListener, ToBroker>,
    readonly id: number,
    readonly connect: ClientConnect,
  ) {}

  tell(notice: ToListener): void {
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
