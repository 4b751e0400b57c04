import type { Socket } from 'node:net';
import { descriptorOf, type SocketWriter } from '../socket-writer.js';

/** Up to here, bytes are cheaper to copy into the text than to write apart. */
export const INLINE_BYTES = 2048;
const MAX_GATHERED = 64 * 1024;

/** Gathers what a connection sends, so that the replies to one read leave in one write. */
export class Output {
  readonly #descriptor: number;
  #text = '';

  constructor(
    private readonly socket: Socket,
    private readonly writer: SocketWriter,
  ) {
    this.#descriptor = descriptorOf(socket);
  }

  /** Text is Latin-1: one byte for each character. */
  add(piece: string | Uint8Array): void {
    if (typeof piece === 'string') this.#text += piece;
    else if (piece.length <= INLINE_BYTES) {
      this.#text += Buffer.from(piece.buffer, piece.byteOffset, piece.length).toString('latin1');
    } else if (this.socket.writable) {
      this.socket.cork();
      if (this.#text !== '') this.socket.write(this.#text, 'latin1');
      this.#text = '';
      this.socket.write(piece);
      this.socket.uncork();
    }
    if (this.#text.length > MAX_GATHERED) this.flush();
  }

  flush(): void {
    const text = this.#text;
    if (text === '') return;
    this.#text = '';
    if (this.socket.writable) this.writer.write(this.socket, this.#descriptor, text);
  }
}
