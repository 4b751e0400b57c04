import { httpErrorOf } from '../../base/errors/index.js';
import type { Request, Response } from '../../io/http/index.js';
import type { Middleware } from './middleware.js';

/** What it returns is the response. If it returns nothing or throws, the router above gets the error. */
export type ErrorHandler = (error: unknown, req: Request, res: Response) => unknown;

const BODY_HEADERS = ['type', 'length', 'encoding', 'disposition', 'range'];

export function catching(handler: ErrorHandler): Middleware {
  return (req, res, next) =>
    next().catch(async (error) => {
      if (res.begun) throw error;
      const known = httpErrorOf(error);
      for (const name of BODY_HEADERS) res.removeHeader(`content-${name}`);
      for (const [name, value] of Object.entries(known?.headers ?? {})) res.header(name, value);
      const result = await handler(error, req, res.status(known?.status ?? 500));
      if (result === undefined && !res.begun) throw error;
      return result ?? res;
    });
}
