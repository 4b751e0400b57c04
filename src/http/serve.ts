import { invalidArgument } from '../errors/index.js';
import {
  type AnyContext,
  internals,
  type ListenOptions,
  type Server,
  serve,
} from '../runtime/index.js';
import { serverTls, type TlsOptions } from '../tls/index.js';
import { Http1Server } from './http1/server.js';
import { type HttpLimits, limitsOf } from './limits.js';
import { type HandlerLike, toHandler } from './respond.js';

export interface HttpOptions extends ListenOptions {
  tls?: TlsOptions | undefined;
  limits?: Partial<HttpLimits>;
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
  const engine = new Http1Server(toHandler(handler), limitsOf(options.limits), report);
  return serve(
    ctx,
    { ...options, port },
    await serverTls(ctx, options.tls, {
      protocol: 'http',
      acceptRaw: (socket) => engine.accept(socket),
      drain: (notice) => engine.drain(notice),
      close: () => engine.close(),
    }),
  );
}

function portFromEnvironment(): number {
  const text = process.env.PORT?.trim() || '8080';
  if (/^\d+$/.test(text)) return Number(text);
  throw invalidArgument(`The variable PORT must be a number, but is "${text}".`);
}
