import { randomUUID } from 'node:crypto';
import { HttpError, ReplyError } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { Request, Response } from '../../io/http/index.js';
import { closeFrame, parseMessages } from './encoded-message.js';
import type { PostStatus, SessionCall, TakeReply } from './http-channel.js';
import type { Settings } from './options.js';
import { TEXT } from './pages.js';
import { PlainTextError, type ResponseFormat } from './transports.js';

/** How much longer than a heartbeat the owner of a session may take to answer. */
const OWNER_SLACK = 30_000;
/** An owner that stops along with this server has begun to by then, and has a close frame to send. */
const OWNER_STOPS = 250;
const INTERRUPTED: TakeReply = { frame: closeFrame(1002, 'Connection interrupted'), last: true };

/** Carries the HTTP requests that this instance gets to and from their sessions, wherever those are. */
export class RequestForwarder {
  constructor(
    private readonly ctx: AnyContext,
    private readonly settings: Settings,
  ) {}

  /** Answers with the session's frames. `create` is called if no instance has the session. */
  async receive(
    req: Request,
    res: Response,
    address: string,
    format: ResponseFormat,
    create: () => Promise<void>,
  ): Promise<void> {
    const { heartbeatInterval, sessionTimeout, maxBytesStreaming } = this.settings;
    const { prelude, type, wrap } = format;
    const caller = { receiver: randomUUID(), userId: req.user?.id };
    const tell = (kind: 'release' | 'abort'): void => this.#tell(address, { ...caller, kind });
    let leaving = false;
    const leave = (): void => {
      leaving = true;
      if (!res.ended) tell('release');
    };
    let room = prelude === undefined ? 0 : maxBytesStreaming;
    const take = (): Promise<TakeReply> => {
      const call: SessionCall = { ...caller, kind: 'take', room };
      const taken = this.#ask<TakeReply>(address, call, heartbeatInterval + OWNER_SLACK);
      if (req.signal.aborted) tell('abort');
      else if (leaving) leave();
      return taken;
    };
    const interrupted = (): TakeReply => {
      tell('abort');
      return INTERRUPTED;
    };

    req.signal.addEventListener('abort', () => res.ended || tell('abort'));
    res.onDone((complete) => complete || tell('abort'));
    res.onShutdown(({ reason }) => setTimeout(leave, reason === 'stop' ? OWNER_STOPS : 0).unref());
    let taken = await take().catch(async (error) => {
      if (error.type !== 'NO_HANDLERS') return interrupted();
      await create();
      return take().catch(interrupted);
    });
    res.header('content-type', type).header('x-accel-buffering', 'no');
    if (prelude !== undefined) void res.write(prelude);
    for (; !taken.last; taken = await take().catch(interrupted)) {
      if (taken.frame === '') continue;
      const text = wrap(taken.frame);
      room = Math.max(0, room - Buffer.byteLength(text));
      const stalled = setTimeout(() => res.exchange.abort(), heartbeatInterval + sessionTimeout);
      await res.write(text).finally(() => clearTimeout(stalled));
    }
    res.end(wrap(taken.frame));
  }

  /** Hands a request's messages to the session. It is answered once the application takes them. */
  async post(req: Request, res: Response, address: string, jsonp: boolean): Promise<void> {
    const userId = req.user?.id;
    const body = await req.text({ maxBytes: this.settings.maxFrameBytes }).catch((error) => {
      if (error.status === 413) this.#tell(address, { kind: 'oversize', userId });
      throw error;
    });
    const form = jsonp && /^application\/x-www-form-urlenc/i.test(req.header('content-type') ?? '');
    const payload = form ? new URLSearchParams(body).get('d') : body;
    if (!payload) throw new PlainTextError(500, 'Payload expected.');
    const messages = parseMessages(payload);
    if (!messages) throw new PlainTextError(500, 'Broken JSON encoding.');
    const call: SessionCall = { kind: 'post', messages, userId };
    const status = await this.#ask<PostStatus>(address, call, 0, req.signal).catch((error) => {
      if (error instanceof ReplyError) return 404;
      throw error;
    });
    if (status === 404) throw new HttpError(404, 'There is no such session.');
    if (status === 429) throw new HttpError(429, 'Send one request at a time.');
    res.header('content-type', TEXT);
    if (jsonp) res.end('ok');
    else res.status(204).end();
  }

  async #ask<T>(
    address: string,
    call: SessionCall,
    timeout: number,
    signal?: AbortSignal,
  ): Promise<T> {
    return (await this.ctx.bus.request<T>(address, call, { timeout, signal })).body;
  }

  /** As a request, so that a session that has gone is not counted as a lost message. */
  #tell(address: string, call: SessionCall): void {
    this.#ask(address, call, OWNER_SLACK).catch(() => undefined);
  }
}
