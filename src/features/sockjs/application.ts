import { createHash, randomInt } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { type Handler, HttpError, type Request, type Response } from '../../io/http/index.js';
import type { ClientChannel } from './channel.js';
import { OpenChannels } from './open-channels.js';
import { type Settings, type SockjsOptions, settingsOf } from './options.js';
import { admitOrigin, clientInfoOf, framePolicy } from './origins.js';
import {
  cacheForYear,
  fixedPage,
  HTML,
  iframePage,
  noCache,
  scriptFile,
  TEXT,
  YEAR,
} from './pages.js';
import { RequestForwarder } from './request-forwarder.js';
import { PlainTextError, ROUTES, type TransportRoute } from './transports.js';

const SESSION_PATH = /^\/[^/.]+\/([^/.]+)\/([a-z_]+)$/;
const LIBRARY = 'sockjs.min.js';
const IFRAME_PATH = /^\/iframe[\w.-]*\.html$/;

/** The handler of a SockJS application whose clients `accept` gets as bare channels. */
export function serveChannels(
  ctx: AnyContext,
  options: SockjsOptions,
  accept: (channel: ClientChannel) => void,
): Handler {
  return new Application(ctx, settingsOf(options), accept).handle;
}

/** The protocol's URLs below one mount. */
class Application {
  readonly #channels: OpenChannels;
  readonly #forwarder: RequestForwarder;
  readonly #library = scriptFile(new URL('./assets/sockjs-client/sockjs.min.js', import.meta.url));

  constructor(
    ctx: AnyContext,
    private readonly settings: Settings,
    accept: (channel: ClientChannel) => void,
  ) {
    this.#channels = new OpenChannels(ctx, settings, accept);
    this.#forwarder = new RequestForwarder(ctx, settings);
  }

  readonly handle: Handler = (req, res) => {
    try {
      return this.#route(req, res);
    } catch (error) {
      return refuse(res, error);
    }
  };

  #route(req: Request, res: Response): unknown {
    const path = req.subPath;
    const [, session, name = ''] = SESSION_PATH.exec(path) ?? [];
    const route = ROUTES.get(path === '/websocket' ? 'websocket' : name);
    if (route && !this.settings.disabledTransports.includes(route.transport)) {
      return this.#transport(req, res, route, session);
    }
    if (path === '/info') return this.#info(req, res);
    if (IFRAME_PATH.test(path)) {
      checkGet(req, res);
      const page = iframePage(this.settings.libraryUrl || libraryUrlOf(req));
      return fixedPage(HTML, page)(req, this.#framable(cacheForYear(res)));
    }
    if (path !== '/' && path !== `/${LIBRARY}`) throw new HttpError(404);
    checkGet(req, res);
    if (path !== '/') return this.#library(req, res);
    return res.header('content-type', TEXT).end('Welcome to SockJS!\n');
  }

  #info(req: Request, res: Response): unknown {
    const { origins, disabledTransports, insertJSESSIONID } = this.settings;
    admitOrigin(req, res, origins, false);
    if (req.method === 'OPTIONS') return preflight(req, res, 'GET');
    checkGet(req, res);
    noCache(res).header('content-type', 'application/json; charset=UTF-8');
    return {
      websocket: !disabledTransports.includes('websocket'),
      origins: ['*:*'],
      cookie_needed: insertJSESSIONID,
      entropy: randomInt(2 ** 32),
    };
  }

  #transport(req: Request, res: Response, route: TransportRoute, session?: string): unknown {
    const { transport, method, name = transport } = route;
    const jsonp = transport === 'jsonp';
    const trusted = admitOrigin(req, res, this.settings.origins, jsonp && method === 'GET');
    if (req.method === 'OPTIONS' && transport === 'xhr') return preflight(req, res, method);
    if (req.method !== method) throw notAllowed(res, method);
    if (transport === 'websocket') {
      if (req.header('upgrade')?.toLowerCase() !== 'websocket') {
        throw new PlainTextError(400, 'Can "Upgrade" only to "WebSocket".');
      }
      if (!/\bupgrade\b/i.test(req.header('connection') ?? '')) {
        throw new PlainTextError(400, '"Connection" must be "Upgrade".');
      }
      const client = clientInfoOf(req, session ? 'websocket' : 'plain-websocket', trusted);
      return afterMiddleware(res, () => this.#channels.openWebSocket(req, res, client));
    }
    noCache(res).header('x-content-type-options', 'nosniff');
    if (this.settings.insertJSESSIONID) {
      const given = /(?:^|;\s*)JSESSIONID=([^;\s]+)/.exec(req.header('cookie') ?? '');
      res.appendHeader('set-cookie', `JSESSIONID=${given?.[1] ?? 'dummy'}; path=/`);
    }
    const address = addressOf(req, session as string);
    if (!route.format)
      return this.#forwarder.post(req, res, address, jsonp).catch((error) => refuse(res, error));
    if (transport === 'htmlfile') this.#framable(res);
    const format = route.format(req);
    const create = (): Promise<void> =>
      this.#channels.openSession(address, clientInfoOf(req, name, trusted));
    return afterMiddleware(res, () => this.#forwarder.receive(req, res, address, format, create));
  }

  #framable(res: Response): Response {
    return res
      .removeHeader('x-frame-options')
      .header('content-security-policy', framePolicy(this.settings.origins));
  }
}

/** The same on every instance and node. Hashed, since addresses are shown and a session's id is a secret. */
function addressOf(req: Request, session: string): string {
  const hash = createHash('sha256')
    .update(`${mountOf(req)}/${session}`)
    .digest('base64url');
  return `${INTERNAL_PREFIX}sockjs.${hash}`;
}

function mountOf({ path, subPath }: Request): string {
  return path.slice(0, path.length - subPath.length);
}

/** From the root, as the protocol asks, unless a proxy may have taken a prefix off the path. */
function libraryUrlOf(req: Request): string {
  const proxied = Object.keys(req.headers).some((name) => /^(?:x-)?forwarded|^via$/.test(name));
  // Two leading slashes would name another host.
  return proxied ? LIBRARY : `${mountOf(req)}/${LIBRARY}`.replace(/^[/\\]+/, '/');
}

/** Middleware must not have to wait for a response that lasts as long as the client stays. */
function afterMiddleware(res: Response, work: () => Promise<void>): Response {
  res.prepared = work;
  return res;
}

function preflight(req: Request, res: Response, method: string): void {
  const headers = req.header('access-control-request-headers');
  if (headers) res.header('access-control-allow-headers', headers);
  cacheForYear(res)
    .appendHeader('vary', 'Access-Control-Request-Headers')
    .header('access-control-allow-methods', `OPTIONS, ${method}`)
    .header('access-control-max-age', YEAR)
    .status(204)
    .end();
}

function refuse(res: Response, error: unknown): void {
  if (!(error instanceof PlainTextError)) throw error;
  if (error.message) res.status(error.status).header('content-type', TEXT).end(error.message);
  else res.status(error.status).end();
}

function notAllowed(res: Response, method: string): PlainTextError {
  res.header('allow', method);
  return new PlainTextError(405, '');
}

function checkGet(req: Request, res: Response): void {
  if (req.method !== 'GET' && req.method !== 'HEAD') throw notAllowed(res, 'GET');
}
