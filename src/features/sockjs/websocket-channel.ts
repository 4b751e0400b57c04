import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { VerticleError } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { webSocketFrame } from '../../io/http/index.js';
import { BatchedChannel } from './batched-channel.js';
import { type ClientInfo, frameTooLarge } from './channel.js';
import { closeFrame, type EncodedMessage, type Framing, parseMessages } from './encoded-message.js';
import type { Settings } from './options.js';

/** How long a client gets to read the rest and answer a close frame. */
const CLOSE_TIMEOUT = 5000;

const plainFraming: Framing = (encoded) => webSocketFrame(encoded.data, encoded.binary);
const sockjsFraming: Framing = (encoded) => webSocketFrame(`a[${encoded.quoted}]`);

/** A WebSocket, plain or with SockJS frames. Messages are framed here, so that clients can share the bytes. */
export class WebSocketChannel extends BatchedChannel {
  onGone: (() => void) | undefined;
  readonly #ws: WebSocket;
  readonly #plain: boolean;
  #silent = false;

  constructor(
    ctx: AnyContext,
    client: ClientInfo,
    ws: WebSocket,
    socket: Socket,
    settings: Settings,
  ) {
    super(ctx, client, socket, settings);
    this.#ws = ws;
    this.#plain = client.transport === 'plain-websocket';
    ws.on('message', (data, binary) => this.#receive(data as Buffer, binary));
    ws.on('pong', () => {
      this.#silent = false;
      this.listener.onAlive?.();
    });
    ws.on('error', (error: NodeJS.ErrnoException) => {
      const tooLarge = error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
      this.error ??= tooLarge ? frameTooLarge(settings.maxFrameBytes) : error;
      this.destroyAfter(CLOSE_TIMEOUT);
    });
    ws.on('close', () => {
      this.onGone?.();
      this.finish();
    });
    if (!this.#plain) this.write(webSocketFrame('o'));
  }

  protected get open(): boolean {
    return this.#ws.readyState === this.#ws.OPEN;
  }

  send(encoded: EncodedMessage): void {
    this.write(encoded.framed(this.#plain ? plainFraming : sockjsFraming));
  }

  /** Drops a client that has not answered since the last beat, unless it is we who do not read. */
  heartbeat(): void {
    if (this.#silent && (!this.#ws.isPaused || this.unsent > 0)) {
      this.destroy();
      return;
    }
    this.#silent = true;
    if (!this.#plain) this.write(webSocketFrame('h'));
    this.probe();
  }

  probe(): void {
    if (this.open) this.#ws.ping();
  }

  pause(): void {
    if (this.open) this.#ws.pause();
  }

  resume(): void {
    this.#ws.resume();
  }

  close(code: number, reason: string): void {
    if (!this.open) return;
    if (!this.#plain) this.write(webSocketFrame(closeFrame(code, reason)));
    this.#hangUp(code, reason);
  }

  #hangUp(code: number, reason: string): void {
    this.flush();
    this.#ws.resume();
    this.#ws.close(code, reason);
    this.destroyAfter(CLOSE_TIMEOUT);
  }

  protected override written(): void {
    if (this.#ws.isPaused) this.#silent = false;
    super.written();
  }

  #receive(data: Buffer, binary: boolean): void {
    this.#silent = false;
    if (this.error) return;
    if (this.#plain) this.listener.onMessage(binary ? data : data.toString());
    else if (data.length > 0) {
      const messages = parseMessages(data.toString());
      if (messages) for (const message of messages) this.listener.onMessage(message);
      else {
        this.error = new VerticleError('BROKEN_FRAME', 'A SockJS frame is a JSON array of texts.');
        this.#hangUp(1002, 'Broken framing.');
      }
    }
  }
}
