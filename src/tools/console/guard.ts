import { createHash, timingSafeEqual } from 'node:crypto';
import { HttpError } from '../../base/errors/index.js';
import type { Request } from '../../io/http/index.js';

/** Any port, for the sake of tunnels. Any other name may be a site that has pointed itself at loopback. */
const LOOPBACK = /^(?:127\.0\.0\.1|localhost|\[::1\])(?::\d+)?$/i;

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/**
 * Gives the path after the secret, or throws. The secret is in the path and not in a cookie, which
 * the browser would also show to every other server on loopback.
 */
export function admit(req: Request, secret: string): string {
  const host = req.header('host') ?? '';
  const origin = req.header('origin');
  if (!LOOPBACK.test(host)) throw new HttpError(403, 'Open the console at 127.0.0.1 or localhost.');
  if (origin !== undefined && origin !== `http://${host}`) {
    throw new HttpError(403, 'The console answers only its own page.');
  }
  const [, given = ''] = req.path.split('/', 2);
  if (timingSafeEqual(digest(given), digest(secret))) return req.path.slice(given.length + 1);
  throw new HttpError(
    403,
    'Open the whole link that verticle run printed. It is new at each start.',
  );
}
