import {
  decodeComponent,
  type Handler,
  type Params,
  type Request,
  type Response,
} from '../http/index.js';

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

/** What a router must know of a step in order to place it. */
export interface Traits {
  consumes?: readonly string[];
  produces?: readonly string[];
  /** It serves the path below the place where it is put, and calls `next` for what it lacks. */
  relative?: boolean;
}

const TRAITS = Symbol('verticle.traits');

export function withTraits<Step extends object>(step: Step, traits: Traits): Step {
  return Object.assign(step, { [TRAITS]: traits });
}

export function traitsOf(step: object): Traits {
  return Reflect.get(step, TRAITS) ?? {};
}

/** Takes a prefix off `subPath` by segments, since it may hold parameters and escapes. */
export function pathBelow(prefix: string): (req: Request) => string {
  const depth = prefix.split('/').length;
  return (req) => `/${req.subPath.split('/').slice(depth).join('/')}`;
}

/** Shows `step` the path below `prefix`, and what follows the path as it was. */
export function relativeTo(prefix: string, step: Middleware): Middleware {
  const rest = pathBelow(prefix);
  return (req, res, next) => {
    const { subPath } = req;
    req.subPath = rest(req);
    return step(req, res, () => {
      req.subPath = subPath;
      return next();
    });
  };
}

/** Runs `step` only for paths below `prefix`, however they are spelled, because it may be a guard. */
export function below(prefix: string, step: Middleware): Middleware {
  const wanted = prefix
    .toLowerCase()
    .split('/')
    .filter((part) => part !== '' && part !== '*');
  const matches = (parts: string[]): boolean =>
    wanted.every((part, at) => (part.startsWith(':') ? at < parts.length : parts[at] === part));
  return (req, res, next) => {
    const path = req.subPath;
    const literal = path
      .split('/')
      .slice(1)
      .map((part) => decodeComponent(part).toLowerCase());
    return matches(literal) || matches(resolved(literal)) ? step(req, res, next) : next();
  };
}

/** The segments as a file system would read them. */
function resolved(segments: string[]): string[] {
  const parts: string[] = [];
  for (const part of segments.join('/').split(/[/\\]/)) {
    if (part === '..') parts.pop();
    else if (part !== '' && part !== '.') parts.push(part);
  }
  return parts;
}
