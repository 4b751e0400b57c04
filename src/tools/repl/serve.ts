import { resolve } from 'node:path';
import { invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { type AnyContext, instanceInfo, serversOf } from '../../core/runtime/index.js';
import type { EndpointConfig } from './endpoint.js';
import { DEFAULT_PATH, digestOf } from './protocol.js';

export interface ReplOptions {
  /** A Unix socket that only its owner can open. Default `verticle-repl.sock`, unless there is a `port`. */
  path?: string | undefined;
  /** A port on 127.0.0.1, whatever `HOST` says. It needs a `secret`. */
  port?: number | undefined;
  /** What a client must know: 16 to 512 characters. */
  secret?: string | undefined;
}

const checkOptions = optionsCheck<ReplOptions>(
  'serveRepl',
  { path: true, port: true, secret: true },
  { takesTls: true },
);

export interface ReplEndpoint {
  /** What to give `verticle repl --attach`: the socket's path, or the port. */
  readonly address: string;
  close(): Promise<void>;
}

/**
 * Starts a REPL endpoint in a worker verticle. Whoever attaches can run any code in this process.
 *
 * @example
 * ```ts
 * import { serveRepl } from 'verticle/repl';
 * if (ctx.instance === 0) await serveRepl(ctx, { path: '/run/shop/repl.sock' });
 * ```
 */
export async function serveRepl(ctx: AnyContext, options: ReplOptions = {}): Promise<ReplEndpoint> {
  const { port, secret, path = port === undefined ? DEFAULT_PATH : undefined } = options;
  if (Object(options).host !== undefined)
    throw invalidArgument('A REPL has no host: it stays on 127.0.0.1.');
  checkOptions(options, ctx);
  if (path !== undefined && port !== undefined)
    throw invalidArgument('Give path or port, not both.');
  if (path !== undefined && process.platform === 'win32') {
    throw invalidArgument('On Windows, give a REPL a port and a secret.');
  }
  const sound = typeof secret === 'string' && secret.length >= 16 && secret.length <= 512;
  if (!sound && (port !== undefined || secret !== undefined)) {
    throw invalidArgument("A REPL's secret has 16 to 512 characters, and a port needs one.");
  }
  const config: EndpointConfig = {
    path: path === undefined ? undefined : resolve(path),
    port: port ?? 0,
    digest: secret === undefined ? undefined : digestOf(secret),
    owner: { config: ctx.config, base: instanceInfo(ctx).base },
  };
  // A verticle and no service, so that a reload ends its sessions and brings the new config and secret.
  const endpoint = new URL('./endpoint.js', import.meta.url);
  const { id, undeploy } = await ctx.deploy(endpoint, { worker: true, config });
  const [server] = await serversOf(ctx, id);
  return { address: config.path ?? String(server?.port), close: undeploy };
}
