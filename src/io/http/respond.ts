import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { httpErrorOf, invalidArgument } from '../../base/errors/index.js';
import type { Exchange } from './exchange.js';
import { type Params, Request } from './request.js';
import { Response } from './response.js';
import { errorBody, hasNoBody, JSON_TYPE } from './status.js';

/** What it returns is the response: text, bytes, a stream, a web `Response`, JSON, or nothing. */
export type Handler<P = Params> = (req: Request<P>, res: Response) => unknown;

/** A handler, or an object with one, such as a router. */
export type HandlerLike = Handler | { handle: Handler; prepare?(): void };

const TEXT = 'text/plain; charset=utf-8';

const BYTES = 'application/octet-stream';

/** `complaint` is the error's text if `target` is neither. */
export function toHandler(target: HandlerLike, complaint: string): Handler {
  if (typeof target === 'function') return target;
  if (typeof target?.handle !== 'function') throw invalidArgument(complaint);
  target.prepare?.();
  return (req, res) => target.handle(req, res);
}

/** Runs a handler for an exchange, and sends its result or its error. */
export function respond(exchange: Exchange, handler: Handler): void {
  const req = new Request(exchange);
  const res = new Response(exchange, req);
  const { probes, verticle } = exchange.server;
  if (probes.serve === undefined) run(req, res, handler);
  // Bound, because a closure here would cost an allocation even with no probe.
  else probes.serve({ verticle, req, res }, run.bind(undefined, req, res, handler));
}

function run(req: Request, res: Response, handler: Handler): void {
  try {
    const result = handler(req, res);
    if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') {
      void sendLater(res, result);
    } else sendResult(res, result);
  } catch (error) {
    sendError(res, error);
  }
}

async function sendLater(res: Response, result: unknown): Promise<void> {
  try {
    sendResult(res, await result);
  } catch (error) {
    sendError(res, error);
  }
}

function sendResult(res: Response, result: unknown): void {
  if (res.begun) {
    if (result instanceof Readable) result.destroy();
    if (!res.headersSent) watchStream(res);
  } else if (typeof result === 'string') res.sendWhole(result, TEXT);
  else if (result === undefined || result === res) {
    sendPrepared(res);
  } else if (typeof result !== 'object' || result === null || isPlain(result))
    sendJson(res, result);
  else if (result instanceof Uint8Array) res.sendWhole(result, BYTES);
  else if (result instanceof ArrayBuffer) res.sendWhole(new Uint8Array(result), BYTES);
  else if (Symbol.asyncIterator in result) sendStream(res, result as AsyncIterable<unknown>);
  // By its tag, because naming the global would load Node's whole fetch client.
  else if (Reflect.get(result, Symbol.toStringTag) === 'Response') {
    sendWebResponse(res, result as globalThis.Response);
  } else if (ArrayBuffer.isView(result)) {
    res.sendWhole(new Uint8Array(result.buffer, result.byteOffset, result.byteLength), BYTES);
  } else if (result instanceof Blob) {
    if (result.type && !res.getHeader('content-type')) res.header('content-type', result.type);
    sendStream(res.header('content-length', String(result.size)), result.stream());
  } else sendJson(res, result);
}

function sendPrepared(res: Response): void {
  const { prepared } = res;
  res.prepared = undefined;
  if (prepared) void sendLater(res, prepared());
  else {
    if (!res.hasStatus) res.statusCode = 204;
    res.end();
  }
}

/** The handler has returned and left a pipe running, whose failure nobody else would answer. */
function watchStream(res: Response): void {
  finished(res.stream()).catch((error) => res.headersSent || sendError(res, error));
}

function isPlain(result: object): boolean {
  return result.constructor === Object || Array.isArray(result);
}

function sendJson(res: Response, result: unknown): void {
  const json: string | undefined = JSON.stringify(result);
  if (json === undefined) throw new TypeError(`A handler returned a ${typeof result}: not JSON.`);
  res.sendWhole(json, JSON_TYPE);
}

function sendWebResponse(res: Response, web: globalThis.Response): void {
  res.status(web.status, web.statusText || undefined);
  for (const [name, value] of web.headers) {
    if (name === 'set-cookie') res.appendHeader(name, value);
    else res.header(name, value);
  }
  if (web.url && web.headers.has('content-encoding')) {
    // It came from `fetch`, which has unpacked the body but left these.
    res.removeHeader('content-encoding').removeHeader('content-length');
  }
  if (web.body) sendStream(res, web.body);
  else res.end();
}

function sendStream(res: Response, body: AsyncIterable<unknown>): void {
  const source = toReadable(body);
  if (!res.getHeader('content-type') && !hasNoBody(res.statusCode))
    res.header('content-type', BYTES);
  if (res.exchange.method === 'HEAD' || hasNoBody(res.statusCode)) {
    source.on('error', () => undefined).destroy();
    res.flushHeaders().end();
    return;
  }
  // The head waits for the first piece, so that a source that fails to open still gets its status.
  const pieces = async function* (): AsyncGenerator<unknown> {
    yield* source;
  };
  res.onDone((complete) => complete || source.destroy());
  pipeline(pieces, res.stream()).catch((error) => sendError(res, error));
}

function toReadable(body: AsyncIterable<unknown>): Readable {
  if (body instanceof Readable) return body;
  return 'getReader' in body ? Readable.fromWeb(body as ReadableStream) : Readable.from(body);
}

/** The one place where an error becomes a response. Only an `HttpError`'s text reaches the client. */
function sendError(res: Response, error: unknown): void {
  const known = httpErrorOf(error);
  if (!known && !causedByLeaving(res, error)) res.exchange.server.report(error);
  if (res.headersSent) {
    if (!res.ended) res.exchange.abort();
    return;
  }
  try {
    res.resetFor(known).sendWhole(errorBody(res.statusCode, known), JSON_TYPE);
  } catch (failure) {
    if (known) sendError(res, failure);
    else res.exchange.abort();
  }
}

function causedByLeaving({ exchange: { signal } }: Response, error: unknown): boolean {
  const { code, name } = Object(error);
  if (code === 'CLIENT_GONE') return true;
  return (
    signal.aborted &&
    (error === signal.reason || name === 'AbortError' || code === 'ERR_STREAM_PREMATURE_CLOSE')
  );
}
