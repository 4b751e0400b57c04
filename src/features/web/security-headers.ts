import { invalidArgument, optionsCheck } from '../../base/errors/index.js';
import type { Middleware } from './middleware.js';

export interface SecurityHeadersOptions {
  /** Directives to add or replace, such as `{ 'img-src': "'self' data:" }`. `false` drops one, or all. */
  contentSecurityPolicy?: Record<string, string | false> | false;
  /** Headers to add or replace. `false` drops one. */
  headers?: Record<string, string | false>;
}

const checkOptions = optionsCheck<SecurityHeadersOptions>('securityHeaders', {
  contentSecurityPolicy: true,
  headers: true,
});

const POLICY = {
  'default-src': "'self'",
  'base-uri': "'self'",
  'form-action': "'self'",
  'frame-ancestors': "'self'",
  'object-src': "'none'",
};
const HSTS = 'strict-transport-security';
const HEADERS = {
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  // Under `no-referrer`, a page's own forms send `Origin: null`, which `csrf` must refuse.
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'SAMEORIGIN',
  [HSTS]: 'max-age=31536000',
};

/** Sets the headers that make browsers strict with a site. HSTS goes out over HTTPS alone. */
export function securityHeaders(options: SecurityHeadersOptions = {}): Middleware {
  checkOptions(options);
  const { contentSecurityPolicy: directives = {}, headers: changes = {} } = options;
  const policy =
    directives &&
    overlay(POLICY, directives)
      .map((directive) => directive.join(' ').trim())
      .join('; ');
  const secure = overlay({ ...HEADERS, 'content-security-policy': policy }, changes);
  const plain = secure.filter(([name]) => name !== HSTS);
  return (req, res, next) => {
    for (const [name, value] of req.scheme === 'https' ? secure : plain) res.header(name, value);
    return next();
  };
}

function overlay(...layers: Record<string, string | false>[]): [string, string][] {
  const entries = layers.flatMap((layer) => {
    if (typeof layer !== 'string')
      return Object.entries(layer).filter(([, value]) => value !== undefined);
    throw invalidArgument(`securityHeaders takes an object of names and values, not "${layer}".`);
  });
  const merged = new Map(entries.map(([name, value]) => [name.toLowerCase(), value]));
  return [...merged].filter((entry): entry is [string, string] => entry[1] !== false);
}
