import { invalidArgument } from '../errors/index.js';
import {
  type AnyContext,
  internals,
  type ListenOptions,
  type Server,
  serve,
} from '../runtime/index.js';
import { serverTls, type TlsOptions } from '../tls/index.js';
import { type CompressionOptions, checkCompression } from './compression.js';
import { Connection } from './http1/connection.js';
import { type HttpLimits, limitsOf } from './limits.js';
import { Proxies, type ProxyHeaders } from './proxies.js';
import { type Handler, type HandlerLike, toHandler } from './respond.js';
import { Site } from './site.js';

export interface HttpOptions extends ListenOptions {
  tls?: TlsOptions | undefined;
  limits?: Partial<HttpLimits>;
  /** Compresses every response that is worth it. Default false. */
  compression?: boolean | CompressionOptions | undefined;
  /** Whose forwarded headers count: addresses, CIDR ranges, `loopback`, `private`, `unix`. Default: nobody's. */
  trustedProxies?: readonly string[] | undefined;
  /** Which headers those proxies set. The other kind is ignored. Default `x-forwarded`. */
  proxyHeaders?: ProxyHeaders | undefined;
}

/** Serves HTTP. Instances of one deployment share the port, which defaults to `PORT`, else 8080. */
export async function serveHttp(
  ctx: AnyContext,
  options: HttpOptions,
  handler: HandlerLike,
): Promise<Server> {
  const { report } = internals(ctx);
  if (typeof handler !== 'function' && typeof handler?.handle !== 'function') {
    throw invalidArgument('serveHttp(ctx, options, handler) needs a function or a Router last.');
  }
  const port = options.port ?? portFromEnvironment();
  const { compression, trustedProxies, proxyHeaders } = options;
  const site = new Site(
    compressing(toHandler(handler), compression),
    limitsOf(options.limits),
    report,
    trustedProxies && new Proxies(trustedProxies, proxyHeaders),
  );
  return serve(
    ctx,
    { ...options, port },
    await serverTls(ctx, options.tls, {
      protocol: 'http',
      acceptRaw: (socket) => {
        const connection = new Connection(site, socket);
        site.add(connection);
        return connection.read;
      },
      drain: (notice) => site.drain(notice),
      close: () => site.close(),
    }),
  );
}

function compressing(handler: Handler, compression: HttpOptions['compression']): Handler {
  if (!compression) return handler;
  const options = checkCompression(compression === true ? {} : compression);
  return (req, res) => handler(req, res.compress(options));
}

function portFromEnvironment(): number {
  const text = process.env.PORT?.trim() || '8080';
  if (/^\d+$/.test(text)) return Number(text);
  throw invalidArgument(`The variable PORT must be a number, but is "${text}".`);
}
