import type { Socket } from 'node:net';
import { within } from '../../base/util/index.js';
import { type AnyContext, type DrainNotice, exposeSamples } from '../../core/runtime/index.js';
import { HttpError, type Request, type Response, upgrade } from '../../io/http/index.js';
import { type ClientChannel, type ClientInfo, closeAfterWork } from './channel.js';
import { HttpChannel } from './http-channel.js';
import type { Settings } from './options.js';
import { WebSocketChannel } from './websocket-channel.js';

/** How long a stop waits for clients to acknowledge their close frame. */
const STOP_CLOSE_TIMEOUT = 1000;

/** The sessions that one application has open on this instance. */
export class OpenChannels {
  /** Those whose client has not been told of their end. */
  readonly #open = new Set<WebSocketChannel | HttpChannel>();
  readonly #byAddress = new Map<string, HttpChannel>();
  readonly #heartbeat: NodeJS.Timeout;
  #sockets = 0;
  #draining = false;
  #onEmpty: (() => void) | undefined;

  constructor(
    private readonly ctx: AnyContext,
    private readonly settings: Settings,
    private readonly accept: (channel: ClientChannel) => void,
  ) {
    exposeSamples(ctx, () => [
      {
        name: 'verticle_sockjs_sessions',
        help: 'Open SockJS sessions',
        kind: 'gauge',
        value: this.#open.size,
      },
    ]);
    this.#heartbeat = setInterval(() => {
      for (const channel of this.#open) if ('heartbeat' in channel) channel.heartbeat();
    }, settings.heartbeatInterval);
    const drain = (notice: DrainNotice): Promise<void> => this.#drain(notice);
    ctx.own({ name: 'SockJS application', drain, close: () => this.#close() });
  }

  #checkRoom(): void {
    if (!this.#draining && this.#sockets + this.#byAddress.size < this.settings.maxSessions) return;
    const headers = { 'retry-after': '1', connection: 'close' };
    throw this.#draining
      ? new HttpError(503, 'The server is restarting. Connect again.', { headers })
      : new HttpError(503, 'There are too many sessions. Try later.', {
          code: 'TOO_MANY_SESSIONS',
          headers,
        });
  }

  async openWebSocket(req: Request, res: Response, client: ClientInfo): Promise<void> {
    this.#checkRoom();
    this.#sockets++;
    try {
      const { ws, socket } = await upgrade(req, res, { maxPayload: this.settings.maxFrameBytes });
      const channel = new WebSocketChannel(this.ctx, client, ws, socket as Socket, this.settings);
      this.#track(channel, req.exchange.server);
    } catch (error) {
      this.#sockets--;
      throw error;
    }
  }

  /** Resolves once every instance can reach the session. */
  openSession(address: string, client: ClientInfo): Promise<void> {
    const existing = this.#byAddress.get(address);
    if (existing) return existing.consumer.ready;
    this.#checkRoom();
    const session: HttpChannel = new HttpChannel(
      this.ctx,
      address,
      client,
      this.settings,
      (gone) => {
        if (gone) this.#byAddress.delete(address);
        this.#finished(session);
      },
    );
    this.#byAddress.set(address, session);
    this.#start(session);
    return session.consumer.ready;
  }

  async #drain({ reason, deadline }: DrainNotice): Promise<void> {
    this.#draining = true;
    await closeAfterWork([...this.#open], { reason, deadline });
    if (this.#open.size === 0) return;
    const left = deadline - Date.now();
    const emptied = new Promise<void>((resolve) => {
      this.#onEmpty = resolve;
    });
    await within(reason === 'stop' ? Math.min(left, STOP_CLOSE_TIMEOUT) : left, emptied);
  }

  #close(): void {
    this.#draining = true;
    clearInterval(this.#heartbeat);
    for (const channel of [...this.#open, ...this.#byAddress.values()]) channel.destroy();
  }

  #start(channel: WebSocketChannel | HttpChannel): void {
    this.#open.add(channel);
    this.accept(channel);
    if (this.#draining) channel.close(1012, 'Service restart');
  }

  /** Apart from `openWebSocket`, so that these closures keep no request alive. */
  #track(channel: WebSocketChannel, server: Request['exchange']['server']): void {
    const undo = server.onShutdown((notice) => this.#draining || closeAfterWork([channel], notice));
    channel.onGone = () => {
      undo();
      this.#sockets--;
      this.#finished(channel);
    };
    this.#start(channel);
  }

  #finished(channel: WebSocketChannel | HttpChannel): void {
    if (this.#open.delete(channel) && this.#open.size === 0) this.#onEmpty?.();
  }
}
