import { isOwnOrigin } from '../../base/util/index.js';
import { HttpError, type Request, type Response } from '../../io/http/index.js';
import type { ClientInfo } from './channel.js';

/**
 * Refuses pages of origins that are not allowed, and sets the CORS headers for the rest. Says whether
 * the request's credentials count, since a browser adds them whichever site makes it ask.
 */
export function admitOrigin(
  req: Request,
  res: Response,
  allowed: readonly string[],
  scriptTag: boolean,
): boolean {
  const given = req.header('origin');
  const site = req.header('sec-fetch-site');
  const origin = given ?? (scriptTag ? originOf(req.header('referer')) : undefined);
  const trusted =
    site === 'same-origin' ||
    (origin === undefined ? !scriptTag : allowed.includes(origin) || isOwnOrigin(origin, req.host));
  const foreign = !trusted && (origin !== undefined || site !== undefined);
  if (foreign && !allowed.includes('*')) {
    throw new HttpError(403, 'Pages of this origin may not connect. Add it to "origins".', {
      code: 'ORIGIN_NOT_ALLOWED',
    });
  }
  res.appendHeader('vary', 'Origin').header('access-control-allow-origin', given ?? '*');
  if (given) res.header('access-control-allow-credentials', 'true');
  return trusted;
}

export function clientInfoOf(req: Request, transport: string, trusted: boolean): ClientInfo {
  const { url, headers, remoteAddress, user } = req;
  if (!trusted) {
    delete headers.cookie;
    delete headers.authorization;
  }
  return { transport, url, headers, remoteAddress, user: trusted ? user : undefined };
}

/** Our pages act with our origin for whoever frames them, so `*` does not extend to them. */
export function framePolicy(allowed: readonly string[]): string {
  return ["frame-ancestors 'self'", ...allowed.filter((origin) => origin !== '*')].join(' ');
}

function originOf(url: string | undefined): string | undefined {
  return url !== undefined && URL.canParse(url) ? new URL(url).origin : undefined;
}
