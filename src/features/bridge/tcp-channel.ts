import type { Socket } from 'node:net';
import type { AnyContext } from '../../core/runtime/index.js';
import {
  BatchedChannel,
  type ClientInfo,
  EncodedMessage,
  type FrameLimits,
  type Framing,
  frameTooLarge,
} from '../sockjs/index.js';
import { TCP } from './frame-format.js';

const PREFIX = 4;
/** How long a client gets to read the rest and close its side. */
const CLOSE_TIMEOUT = 1000;

const lengthFirst: Framing = ({ data }) => {
  const length = Buffer.byteLength(data);
  const bytes = Buffer.allocUnsafe(PREFIX + length);
  bytes.writeUInt32BE(length);
  bytes.write(data as string, PREFIX);
  return bytes;
};

/** Frames of JSON, each behind its length in four big-endian bytes. */
export class TcpChannel extends BatchedChannel {
  /** The length of the frame that is being read, once its prefix is in. */
  #length: number | undefined;
  #paused = false;

  constructor(ctx: AnyContext, client: ClientInfo, socket: Socket, limits: Required<FrameLimits>) {
    super(ctx, client, socket, limits);
    socket.on('readable', () => this.#read());
    socket.on('end', () => this.#answerAndClose());
    socket.on('close', () => this.finish());
  }

  protected get open(): boolean {
    return this.socket.writable;
  }

  send(encoded: EncodedMessage): void {
    this.write(encoded.framed(lengthFirst));
  }

  /** The system's keep-alive does this. */
  probe(): void {}

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#read();
  }

  close(): void {
    this.flush();
    this.socket.end();
    this.destroyAfter(CLOSE_TIMEOUT);
  }

  closed(): Promise<unknown> | undefined {
    const { socket } = this;
    return socket.closed ? undefined : new Promise((resolve) => socket.once('close', resolve));
  }

  /** A client that has shut only its own side still gets the replies that it asked for. */
  async #answerAndClose(): Promise<void> {
    await this.listener.onEnd?.();
    this.close();
  }

  #read(): void {
    const { socket } = this;
    while (!this.#paused && !this.error) {
      const wanted = this.#length ?? PREFIX;
      const bytes: Buffer | null = wanted === 0 ? Buffer.alloc(0) : socket.read(wanted);
      if (bytes === null || bytes.length < wanted) return;
      this.#length = this.#length === undefined ? bytes.readUInt32BE() : undefined;
      if (this.#length === undefined) this.listener.onMessage(bytes);
      else if (this.#length > this.limits.maxFrameBytes) {
        this.error = frameTooLarge(this.limits.maxFrameBytes);
        this.send(new EncodedMessage(JSON.stringify(TCP.refusal('frame_too_large'))));
        this.close();
      }
    }
    // Unread bytes would turn the close into a reset, which can overtake the error frame.
    if (this.error) socket.read();
  }
}
