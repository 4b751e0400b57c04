import type { Socket } from 'node:net';
import { invalidArgument, optionsCheck } from '../../base/errors/index.js';
import {
  type AnyContext,
  type Engine,
  type ListenOptions,
  probesOf,
  type Reader,
  type Server,
  serve,
} from '../../core/runtime/index.js';
import { serverTls, type TlsOptions } from '../tls/index.js';
import { type CompressionOptions, checkCompression } from './compression.js';
import { Http1Connection } from './http1/connection.js';
import { choseHttp2, Http2Connection } from './http2/connection.js';
import { type HttpLimits, limitsOf } from './limits.js';
import { Proxies, type ProxyHeaders } from './proxies.js';
import { type Handler, type HandlerLike, toHandler } from './respond.js';
import { HttpServer } from './server.js';

export interface HttpOptions extends ListenOptions {
  tls?: TlsOptions | undefined;
  /** What speaks HTTP/1: our `own` engine, which is the default and much faster, or `node:http`. */
  engine?: 'own' | 'node' | undefined;
  /** Whether clients may use HTTP/2: by ALPN on TLS, and by prior knowledge in clear text. Default true. */
  http2?: boolean | undefined;
  limits?: Partial<HttpLimits>;
  /** Compresses every response that is worth it. Default false. */
  compression?: boolean | CompressionOptions | undefined;
  /** Whose forwarded headers count: addresses, CIDR ranges, `loopback`, `private`, `unix`. Default: nobody's. */
  trustedProxies?: readonly string[] | undefined;
  /** Which headers those proxies set. The other kind is ignored. Default `x-forwarded`. */
  proxyHeaders?: ProxyHeaders | undefined;
  /** @internal Keeps the toolkit's own traffic out of metrics and traces. */
  unobserved?: boolean;
  /** @internal What the log and the console call a server that serves no pages. Default `http`. */
  protocol?: 'ws';
}

const checkOptions = optionsCheck<HttpOptions>(
  'serveHttp',
  {
    port: true,
    host: true,
    path: true,
    share: true,
    backlog: true,
    reuseAddress: true,
    ownerOnly: true,
    quiet: true,
    tls: true,
    engine: true,
    http2: true,
    limits: true,
    compression: true,
    trustedProxies: true,
    proxyHeaders: true,
    unobserved: true,
    protocol: true,
  },
  { takesTls: true },
);

/**
 * Serves HTTP. Instances of one deployment share the port, which defaults to `PORT`, else 8080.
 *
 * @example
 * ```ts
 * import { serveHttp } from 'verticle/http';
 * await serveHttp(ctx, { port: 8080 }, (req) => ({ hello: req.query.name ?? 'world' }));
 * ```
 */
export async function serveHttp(
  ctx: AnyContext,
  options: HttpOptions,
  handler: HandlerLike,
): Promise<Server> {
  checkOptions(options, ctx);
  const routes = toHandler(
    handler,
    'serveHttp(ctx, options, handler) needs a function or a Router last.',
  );
  const port = options.port ?? portFromEnvironment();
  const { engine = 'own', http2 = true, compression, trustedProxies, proxyHeaders } = options;
  if (engine !== 'own' && engine !== 'node') {
    throw invalidArgument(`engine is "own" or "node", not "${engine}". Both also serve HTTP/2.`);
  }
  const nodeEngine = engine === 'node' && (await import('./node/engine.js')).nodeEngine;
  const packing = compression && checkCompression(compression === true ? {} : compression, ctx);
  const answer: Handler = packing ? (req, res) => routes(req, res.compress(packing)) : routes;
  const server = new HttpServer(
    ctx,
    limitsOf(options.limits),
    trustedProxies && new Proxies(trustedProxies, proxyHeaders),
    http2,
    options.unobserved ? { serve: undefined } : probesOf(ctx),
  );
  const plain: Engine = {
    protocol: options.protocol ?? 'http',
    ...(nodeEngine
      ? { accept: nodeEngine(server, answer) }
      : { acceptRaw: ownEngine(server, answer) }),
    drain: (notice) => server.drain(notice),
    close: () => server.close(),
  };
  const alpn = http2 ? ['h2', 'http/1.1', 'http/1.0'] : ['http/1.1', 'http/1.0'];
  return serve(ctx, { ...options, port }, await serverTls(ctx, options.tls, plain, alpn));
}

function ownEngine(server: HttpServer, handler: Handler): (socket: Socket) => Reader {
  return (socket) => {
    if (!choseHttp2(socket)) return new Http1Connection(server, socket, handler).read;
    new Http2Connection(server, socket, handler);
    return (bytes) => socket.push(bytes);
  };
}

function portFromEnvironment(): number {
  const text = process.env.PORT?.trim() || '8080';
  if (/^\d+$/.test(text)) return Number(text);
  throw invalidArgument(`The variable PORT must be a number, but is "${text}".`);
}
