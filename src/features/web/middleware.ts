import { httpErrorOf } from '../../base/errors/index.js';
import type { Handler, Params, Request, Response } from '../../io/http/index.js';

/** Resolves to the result of what follows. */
export type Next = () => Promise<unknown>;

/** Returns the result of `next()`, or another in its place. If it returns nothing, that result stands. */
export type Middleware<P = Params> = (req: Request<P>, res: Response, next: Next) => unknown;

/** Builds the chain once, so that a route with no middleware is just its handler. */
export function compose(middleware: readonly Middleware[], handler: Handler): Handler {
  return middleware.reduceRight<Handler>((rest, step) => link(step, rest), handler);
}

function link(step: Middleware, rest: Handler): Handler {
  return (req, res) => {
    let following: Promise<unknown> | undefined;
    let stateAtFailure: number | undefined;
    const result = step(req, res, () => {
      if (following) return following;
      try {
        const outcome = rest(req, res);
        following = Promise.resolve(outcome);
        if (following !== outcome) return following;
      } catch (error) {
        following = Promise.reject(error);
      }
      // This also keeps a failure that the middleware does not wait for from going unhandled.
      following.catch(() => {
        stateAtFailure = stateOf(res);
      });
      return following;
    });
    if (result === undefined) return following;
    if (result === following || !(result instanceof Promise)) return result;
    return result.then((value) => {
      if (value !== undefined) return value;
      // An error is dealt with only if the middleware has answered it.
      const answered = stateAtFailure !== undefined && stateAtFailure !== stateOf(res);
      return answered ? undefined : following;
    });
  };
}

function stateOf(res: Response): number {
  return res.begun ? -1 : res.hasStatus ? res.statusCode : 0;
}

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

export interface FoundFile {
  /** Each path that names the file, below the same place and escaped as in a URL. */
  paths: string[];
  send: Handler;
}

export type FileFinder = (req: Request, path: string) => Promise<FoundFile | undefined>;

/** What a router must know of a step in order to place it. */
export interface Traits {
  consumes?: readonly string[];
  produces?: readonly string[];
  /** It serves files, by the path below the place where it is put. */
  files?: FileFinder;
}

const TRAITS = Symbol('verticle.traits');

export function withTraits<Step extends object>(step: Step, traits: Traits): Step {
  return Object.assign(step, { [TRAITS]: traits });
}

export function traitsOf(step: object): Traits {
  return Reflect.get(step, TRAITS) ?? {};
}
