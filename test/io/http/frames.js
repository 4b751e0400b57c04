import { on } from 'node:events';

export const [DATA, HEADERS, SETTINGS, PING, GOAWAY] = [0, 1, 4, 6, 7];
const [ACK, END_STREAM, END_HEADERS] = [1, 1, 4];
const HEAD_BYTES = 9;
/** `GET`, `http` and `/` from HPACK's static table, and the authority `x`. */
const GET_ROOT = Buffer.from([0x82, 0x86, 0x84, 0x01, 0x01, 0x78]);

/** An HTTP/2 client that acts on a frame only when the test has come to it. */
export class FrameClient {
  #bytes = Buffer.alloc(0);

  constructor(socket, { answersPings = false } = {}) {
    Object.assign(this, { socket, answersPings, chunks: on(socket, 'data') });
    socket.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    this.#send(SETTINGS, 0, 0, Buffer.alloc(0));
  }

  get(stream) {
    this.#send(HEADERS, END_STREAM | END_HEADERS, stream, GET_ROOT);
  }

  /** Reads on to the next frame of this type that is not empty. */
  async next(wanted) {
    for (;;) {
      const head = await this.#take(HEAD_BYTES);
      const payload = await this.#take(head.readUIntBE(0, 3));
      if (head[3] === wanted && payload.length > 0)
        return { stream: head.readUInt32BE(5), payload };
      if (head[3] === PING && this.answersPings) this.#send(PING, ACK, 0, payload);
    }
  }

  async #take(count) {
    while (this.#bytes.length < count) {
      this.#bytes = Buffer.concat([this.#bytes, ...(await this.chunks.next()).value]);
    }
    const taken = this.#bytes.subarray(0, count);
    this.#bytes = this.#bytes.subarray(count);
    return taken;
  }

  #send(type, flags, stream, payload) {
    const head = Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, stream]);
    this.socket.write(Buffer.concat([head, payload]));
  }
}
