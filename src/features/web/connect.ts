import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';
import { Readable, Writable } from 'node:stream';
import { HttpError, messageOf } from '../../base/errors/index.js';
import { fieldPairs, type Request, type Response } from '../../io/http/index.js';
import type { Middleware } from './middleware.js';

// biome-ignore lint/suspicious/noExplicitAny: each package names its own request and response types
type ConnectMiddleware = (req: any, res: any, next: (error?: unknown) => void) => unknown;

const PAIR = Symbol('verticle.connect');

/** Makes middleware of a Connect or Express one that needs only Node's own request and response. */
export function fromConnect(middleware: ConnectMiddleware): Middleware {
  return (req, res, next) =>
    new Promise((resolve, reject) => {
      req.locals[PAIR] ??= [new NodeRequest(req), new NodeResponse(res)];
      const [incoming, outgoing] = req.locals[PAIR] as [NodeRequest, NodeResponse];
      req.locals.connect = incoming;
      const fail = (error: unknown): void => reject(translated(error));
      const proceed = (error?: unknown): void => {
        outgoing.off('close', resolve);
        if (error) fail(error);
        else resolve(next());
      };
      outgoing.once('close', resolve);
      Promise.resolve(middleware(incoming, outgoing, proceed)).catch(fail);
    });
}

/** Errors of that world carry their status, and say with `expose` whether the client may read them. */
function translated(error: unknown): unknown {
  const { status, statusCode = status, expose = statusCode < 500 } = Object(error);
  if (error instanceof HttpError || !(statusCode >= 400 && statusCode < 600) || !expose)
    return error;
  return new HttpError(statusCode, messageOf(error), { cause: error });
}

/** Looks like an `IncomingMessage`. The body is touched only if the middleware reads it. */
class NodeRequest extends Readable {
  readonly #req: Request;
  #body: Readable | undefined;

  constructor(req: Request) {
    super();
    this.#req = req;
    const { method, url, version, headers, remoteAddress, exchange } = req;
    const { socket } = exchange;
    Object.assign(this, { method, url, headers, socket, connection: socket });
    Object.assign(this, { originalUrl: url, httpVersion: version, ip: remoteAddress });
    this.on('error', () => undefined);
  }

  override _read(): void {
    this.#body ??= this.#req
      .stream()
      .on('data', (chunk) => this.push(chunk) || this.#body?.pause())
      .on('end', () => this.push(null))
      .on('error', (error) => this.destroy(error));
    this.#body.resume();
  }
}

/** Looks like a `ServerResponse`. */
class NodeResponse extends Writable {
  readonly locals: object = Object.create(null);
  readonly #res: Response;
  #over = false;

  constructor(res: Response) {
    super({ autoDestroy: false });
    this.#res = res;
    this.on('error', () => undefined);
    // Packages wrap `writeHead` to act just before the head goes out.
    res.beforeHead(() => void this.writeHead(res.statusCode));
    res.onDone((complete) => {
      this.#over = true;
      if (complete && !this.writableEnded) this.emit('finish');
      // A turn later, so that the end of a body that was written here is seen first.
      setImmediate(() => this.destroy());
    });
  }

  get statusCode(): number {
    return this.#res.statusCode;
  }

  set statusCode(code: number) {
    this.#res.status(code);
  }

  get statusMessage(): string | undefined {
    return this.#res.statusMessage;
  }

  set statusMessage(message: string | undefined) {
    this.#res.status(this.statusCode, message);
  }

  get headersSent(): boolean {
    return this.#res.headersSent;
  }

  setHeader(name: string, value: OutgoingHttpHeader): this {
    this.#res.header(name, value);
    return this;
  }

  appendHeader(name: string, value: OutgoingHttpHeader): this {
    this.#res.appendHeader(name, value);
    return this;
  }

  getHeader(name: string): string | string[] | undefined {
    if (name.toLowerCase() !== 'set-cookie') return this.#res.getHeader(name);
    const fields = fieldPairs(this.#res.headerList);
    const lines = fields.flatMap(([field, line]) => (field === 'set-cookie' ? line : []));
    return lines.length > 0 ? lines : undefined;
  }

  getHeaderNames(): string[] {
    return [...new Set(this.#res.headerList?.filter((_, at) => at % 2 === 0))];
  }

  getHeaders(): OutgoingHttpHeaders {
    return Object.fromEntries(this.getHeaderNames().map((name) => [name, this.getHeader(name)]));
  }

  hasHeader(name: string): boolean {
    return this.getHeader(name) !== undefined;
  }

  removeHeader(name: string): void {
    this.#res.removeHeader(name);
  }

  writeHead(code: number, ...rest: (string | OutgoingHttpHeaders | undefined)[]): this {
    if (code !== this.statusCode) this.statusCode = code;
    for (const given of rest) {
      if (typeof given === 'string') this.statusMessage = given;
      else {
        for (const [name, value] of Object.entries(given ?? {})) {
          if (value !== undefined) this.setHeader(name, value);
        }
      }
    }
    return this;
  }

  flushHeaders(): void {
    this.#res.flushHeaders();
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error) => void): void {
    this.#res.write(chunk).then(() => done(), done);
  }

  override _final(done: () => void): void {
    this.#res.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.#over) this.#res.exchange.abort();
    done(error);
  }
}
