import { jsonForm } from '../../base/address/index.js';
import { Parcel } from '../sockjs/index.js';
import type { BridgeSocket, Frame } from './types.js';

/** A hook that looks at the frame gets a copy of its own. Otherwise the shared encoding is sent. */
export class ReceiveEvent {
  readonly type = 'RECEIVE';
  readonly #parcel: Parcel;
  #frame: Frame | undefined;

  constructor(
    readonly socket: BridgeSocket,
    parcel: Parcel,
  ) {
    this.#parcel = parcel;
  }

  get frame(): Frame {
    this.#frame ??= JSON.parse(this.#parcel.data as string) as Frame;
    return this.#frame;
  }

  set frame(frame: Frame) {
    this.#frame = frame;
  }

  outcome(): Parcel {
    return this.#frame ? new Parcel(JSON.stringify(jsonForm(this.#frame)), true) : this.#parcel;
  }
}
