import type { Request } from '../web/index.js';

const MAX_PATH_LENGTH = 1000;

/** Whether a person is loading a page, who can be sent to a login. A script gets 401 instead. */
export function isNavigation(req: Request): boolean {
  return (
    (req.header('accept')?.includes('text/html') ?? false) &&
    req.header('sec-fetch-dest') !== 'empty' &&
    req.header('x-requested-with') === undefined
  );
}

/** `path`, if no browser could read it as another site. */
export function localPath(path: unknown): string | undefined {
  if (typeof path !== 'string' || path.length > MAX_PATH_LENGTH) return undefined;
  if (!/^\/(?!\/)[!-~]*$/.test(path) || path.includes('\\')) return undefined;
  return path;
}

/** Where to come back to after a login. A form's body cannot be sent again. */
export function returnPath(req: Request): string | undefined {
  return req.method === 'GET' || req.method === 'HEAD' ? localPath(req.url) : undefined;
}
