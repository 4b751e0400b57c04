import { httpErrorOf } from '../../base/errors/index.js';
import type { Request, Response } from '../../io/http/index.js';
import type { Middleware } from './middleware.js';

/** What it returns is the response. If it returns nothing or throws, the router above gets the error. */
export type ErrorHandler = (error: unknown, req: Request, res: Response) => unknown;

export function catching(handler: ErrorHandler): Middleware {
  return (req, res, next) =>
    next().catch(async (error) => {
      if (res.begun) throw error;
      const result = await handler(error, req, res.resetFor(httpErrorOf(error)));
      if (result === undefined && !res.begun) throw error;
      return result ?? res;
    });
}
