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
    const result = step(req, res, () => {
      try {
        following ??= Promise.resolve(rest(req, res));
      } catch (error) {
        following = Promise.reject(error);
      }
      return following;
    });
    if (result === undefined) return following;
    if (result === following || !(result instanceof Promise)) return result;
    return result.then((value) => {
      if (value !== undefined) return value;
      // An error that the middleware has answered with a status of its own is dealt with.
      return res.hasStatus || res.begun ? following?.catch(() => undefined) : following;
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
