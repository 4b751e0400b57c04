import {
  checkDuration,
  checkInteger,
  invalidArgument,
  optionsCheck,
} from '../../base/errors/index.js';
import { LoginWatch } from '../../core/runtime/index.js';
import { clientGone, mayBeIgnored } from './exchange.js';
import type { Request } from './request.js';

export interface EventStreamOptions {
  /** Milliseconds between comments that keep proxies from closing the stream; 0 for none. Default 15000. */
  heartbeatInterval?: number;
  /** Milliseconds that a browser waits before it reconnects. Default: the browser's own. */
  retry?: number;
  /** A client that falls this far behind is cut off. Default 4 MiB. */
  maxBufferedBytes?: number;
  /** Closes the stream when the login of the request's user ends. Default false. */
  closeOnLoginEnd?: boolean;
}

const checkOptions = optionsCheck<EventStreamOptions>('sse', {
  heartbeatInterval: true,
  retry: true,
  maxBufferedBytes: true,
  closeOnLoginEnd: true,
});

export interface EventOptions {
  /** Default: `message`. */
  event?: string;
  /** Comes back as `lastEventId` when the client reconnects. */
  id?: string | number;
}

/** What an event stream needs of its response. */
interface EventResponse {
  readonly request: Request;
  header(name: string, value: string): this;
  writeThen(chunk: Uint8Array, done: (error?: Error) => void): void;
  end(): void;
}

/** Server-sent events. It stays open until either side closes it, or the server drains. */
export class EventStream {
  /** The id of the last event that a reconnecting client has seen. */
  readonly lastEventId: string | undefined;
  readonly #res: EventResponse;
  readonly #closing = new AbortController();
  readonly #maxBuffered: number;
  #buffered = 0;

  /** @internal */
  constructor(res: EventResponse, options: EventStreamOptions) {
    const { heartbeatInterval = 15_000, retry, maxBufferedBytes = 4 * 1024 * 1024 } = options;
    const { exchange, user } = res.request;
    const { server } = exchange;
    checkOptions(options, server.ctx);
    const period = checkDuration('heartbeatInterval', heartbeatInterval);
    const opening = retry === undefined ? ':\n\n' : `retry: ${checkInteger('retry', retry, 0)}\n\n`;
    const id = exchange.headerValues('last-event-id')?.[0];
    this.lastEventId = id && Buffer.from(id, 'latin1').toString();
    this.#maxBuffered = checkInteger('maxBufferedBytes', maxBufferedBytes, 1);
    this.#res = res;
    res.header('content-type', 'text/event-stream; charset=utf-8');
    res.header('cache-control', 'no-cache').header('x-accel-buffering', 'no');
    void this.#write(opening);
    const timer = period > 0 ? setInterval(() => this.#write(':\n\n'), period) : undefined;
    exchange.onDone(server.onShutdown(() => this.close()));
    exchange.onDone(() => {
      clearInterval(timer);
      this.#closing.abort();
    });
    exchange.signal.addEventListener('abort', () => exchange.abort());
    if (exchange.signal.aborted) exchange.abort();
    else if (exchange.method === 'HEAD') this.close();
    if (!options.closeOnLoginEnd || !user) return;
    this.onClose(LoginWatch.of(server.ctx).watch(user, () => this.close()));
  }

  /** Aborts when the stream has closed, for whatever reason. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  /** Text goes as it is, anything else as JSON. Await it to go no faster than the client; it rejects once closed. */
  send(data: unknown, { event, id }: EventOptions = {}): Promise<void> {
    const text = typeof data === 'string' ? data : (JSON.stringify(data) ?? '');
    const lines = text.replace(/\r\n?|\n/g, '\ndata: ');
    return this.#write(`${field('event', event)}${field('id', id)}data: ${lines}\n\n`);
  }

  /** Also called if it has closed already. Returns an undo. */
  onClose(listener: () => unknown): () => void {
    const { signal } = this;
    const run = (): void =>
      void (async () => listener())().catch(this.#res.request.exchange.server.report);
    if (signal.aborted) run();
    else signal.addEventListener('abort', run);
    return () => signal.removeEventListener('abort', run);
  }

  close(): void {
    this.#res.end();
    this.#closing.abort();
  }

  #write(text: string): Promise<void> {
    const bytes = Buffer.from(text);
    if (this.#buffered > this.#maxBuffered) this.#res.request.exchange.abort();
    this.#buffered += bytes.length;
    return mayBeIgnored((resolve, reject) => {
      if (this.signal.aborted) return reject(clientGone());
      this.#res.writeThen(bytes, (error) => {
        this.#buffered -= bytes.length;
        if (error) reject(error);
        else resolve();
      });
    });
  }
}

function field(name: string, value: string | number | undefined): string {
  if (value === undefined) return '';
  if (/[\r\n\0]/.test(String(value))) {
    throw invalidArgument(`The ${name} of an event cannot hold a line break or NUL.`);
  }
  return `${name}: ${value}\n`;
}
