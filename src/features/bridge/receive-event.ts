import { jsonForm } from '../../base/address/index.js';
import { EncodedMessage } from '../sockjs/index.js';
import type { BridgeSocket, Frame } from './types.js';

/** A hook that looks at the frame gets a copy of its own. Otherwise the shared encoding is sent. */
export class ReceiveEvent {
  readonly type = 'RECEIVE';
  readonly #encoded: EncodedMessage;
  #frame: Frame | undefined;

  constructor(
    readonly socket: BridgeSocket,
    encoded: EncodedMessage,
  ) {
    this.#encoded = encoded;
  }

  get frame(): Frame {
    this.#frame ??= JSON.parse(this.#encoded.data as string) as Frame;
    return this.#frame;
  }

  set frame(frame: Frame) {
    this.#frame = frame;
  }

  outcome(): EncodedMessage {
    return this.#frame
      ? new EncodedMessage(JSON.stringify(jsonForm(this.#frame)), true)
      : this.#encoded;
  }
}
