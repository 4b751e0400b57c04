import { posix } from 'node:path';
import { decodeComponent, type Handler } from '../../io/http/index.js';
import { compose, type FileFinder, type Middleware } from './middleware.js';
import { outranks, pathBelow, segmentsOf } from './pattern.js';
import { type PathTest, prefixMatcher } from './prefix.js';
import { prefixTree } from './route-set.js';

/** Middleware that was given to `use`. Any of it may be what keeps people out. */
export interface Guard {
  step: Middleware;
  /** Its whole prefix, with those of the mounts above it. */
  prefix: string;
  covers: PathTest;
  /** Whether it runs for all that its router gets. */
  always: boolean;
  /** Those that run before it, on whose work it may rely. */
  front: readonly Guard[];
}

export function guardOf(step: Middleware, base: string, own: string, front: Guard[]): Guard {
  const prefix = base + own;
  const matches = prefixMatcher(prefix || '/');
  const always = own === '';
  // A router at `/:id(\d+)` has no say in `/logo.png`.
  const choosy = always && segmentsOf(base).some(({ rest }) => /^:.*[(.-]/.test(rest));
  if (!choosy) return { step, prefix, always, front, covers: matches };
  const tree = prefixTree(base, true);
  const reaches = (path: string): boolean =>
    [
      path,
      posix.join(...path.split('/').map((one) => `/${decodeComponent(one)}`)).toLowerCase(),
    ].some((one) => tree.find(one) !== null);
  return { step, prefix, always, front, covers: (path) => matches(path) && reaches(path) };
}

/**
 * A wildcard or a parameter can reach below the prefix of another router's middleware, which then runs
 * in front of `handler`. `passed` is what the route is behind anyway.
 */
export function guardedAcross(
  handler: Handler,
  pattern: string,
  all: readonly Guard[],
  passed: readonly Guard[],
): Handler {
  const others = all.filter((guard) => !isAmong(guard, passed));
  const claims = others.filter(({ prefix }) => outranks(prefix, pattern));
  if (claims.length === 0) return handler;
  const tests = [
    ...new Map(claims.map((one) => [`${one.always}${one.prefix}`, one.covers])).values(),
  ];
  return (req, res) => {
    const path = req.subPath;
    if (!tests.some((covers) => covers(path))) return handler(req, res);
    return compose(stepsFor([path], claims, others), handler)(req, res);
  };
}

/** Serves files below `prefix`. Each passes the middleware of its own path, whichever URL led to it. */
export function guardedFiles(
  find: FileFinder,
  prefix: string,
  all: readonly Guard[],
  passed: readonly Guard[],
): Middleware {
  const below = pathBelow(prefix);
  const depth = segmentsOf(prefix).length + 1;
  const claims = all.filter((guard) => outranks(guard.prefix, `${prefix}/*`));
  return async (req, res, next) => {
    const path = req.subPath;
    const found = await find(req, below(path));
    if (!found) return next();
    const mount = path.split('/', depth).join('/');
    const ran = passed.filter(({ always, covers }) => always || covers(path));
    const left = all.filter((guard) => !isAmong(guard, ran));
    const paths = found.paths.map((one) => mount + one);
    return compose(stepsFor(paths, claims, left), found.send)(req, res);
  };
}

function stepsFor(paths: string[], claims: readonly Guard[], left: readonly Guard[]): Middleware[] {
  const applies = ({ covers }: Guard): boolean => paths.some((path) => covers(path));
  const due = new Set(claims.filter(applies).flatMap((guard) => [...guard.front, guard]));
  const steps = left.filter((guard) => due.has(guard) && applies(guard)).map(({ step }) => step);
  return [...new Set(steps)];
}

function isAmong(guard: Guard, passed: readonly Guard[]): boolean {
  return passed.some((other) => other === guard || (other.always && other.step === guard.step));
}
