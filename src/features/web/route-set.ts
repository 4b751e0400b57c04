import { invalidArgument } from '../../base/errors/index.js';
import { decodeComponent, type Params } from '../../io/http/index.js';
import { negotiate, type Variant } from './media.js';
import type { Middleware } from './middleware.js';
import { pathBelow, segmentsOf } from './pattern.js';
import { type Match, RouteTree } from './route-tree.js';

/** A route with its full pattern, whose handler is behind all the middleware that applies to it. */
export interface FlatRoute extends Variant {
  method: string;
  pattern: string;
  /** Where its router is mounted. */
  base: string;
  /** Matches the path below `base`. */
  expression?: RegExp | undefined;
  /** The middleware of its routers, which also sees a request with the wrong method. */
  outer: readonly Middleware[];
  /** A mount gives way to a route of the same pattern. */
  mounted?: boolean;
}

interface Expression {
  route: FlatRoute;
  whole: RegExp;
  base: RouteTree<true>;
  /** The segments of the route's base, and one more. */
  depth: number;
  rest: (path: string) => string;
}

/** The routes that answer one method: paths first, then regular expressions, then catch-alls. */
export class RouteSet {
  readonly #tree = new RouteTree<FlatRoute>();
  readonly #expressions: Expression[] = [];

  /** Routes of a later tier fill only the places that earlier tiers leave. */
  constructor(tiers: readonly (readonly FlatRoute[])[]) {
    for (const tier of tiers) {
      const shapes = new RouteTree<true>();
      for (const route of merged(tier)) {
        if (route.expression) this.#addExpression(route, route.expression);
        else if (shapes.add(route.pattern, true)) this.#tree.add(route.pattern, route);
        else throw twice(route);
      }
    }
  }

  find(path: string): Match<FlatRoute> | null {
    const match = this.#tree.find(path);
    if (this.#expressions.length === 0 || (match && !match.store.pattern.endsWith('*'))) {
      return match;
    }
    const wildcardDepth = match ? match.store.pattern.split('/').length - 1 : 0;
    for (const { route, whole, base, depth, rest } of this.#expressions) {
      const outer = depth >= wildcardDepth && base.find(path);
      const found = outer && whole.exec(readable(rest(path)));
      if (found) return { store: route, params: paramsOf(outer.params, found) };
    }
    return match;
  }

  #addExpression(route: FlatRoute, { source, flags }: RegExp): void {
    const whole = new RegExp(`^(?:${source})$`, flags.replace(/[gym]/g, ''));
    const base = prefixTree<true>(route.base, true);
    const depth = segmentsOf(route.base).length + 1;
    this.#expressions.push({ route, whole, base, depth, rest: pathBelow(route.base) });
  }
}

export function prefixTree<T>(prefix: string, value: T, tree = new RouteTree<T>()): RouteTree<T> {
  tree.add(prefix || '/', value);
  tree.add(`${prefix}/*`, value);
  return tree;
}

/** Joins the routes of one pattern, which must differ in what they consume or produce. */
function merged(routes: readonly FlatRoute[]): FlatRoute[] {
  const groups = new Map<string, [FlatRoute, ...FlatRoute[]]>();
  const conditions = (route: FlatRoute): string => `${route.consumes} ${route.produces}`;
  for (const route of routes) {
    const group = groups.get(route.pattern);
    if (group?.some((other) => conditions(other) === conditions(route))) throw twice(route);
    groups.set(route.pattern, group ? [...group, route] : [route]);
  }
  return [...groups.values()].map((group) =>
    group.length === 1 ? group[0] : { ...group[0], handler: negotiate(group) },
  );
}

function twice({ method, pattern }: FlatRoute): Error {
  return invalidArgument(`${method} ${pattern} has two routes.`);
}

/** Decodes all but the escapes that would change the path's structure. */
function readable(path: string): string {
  return decodeURI(path.replaceAll('%25', '%2525'));
}

function paramsOf({ '*': _rest, ...outer }: Params, found: RegExpExecArray): Params {
  const params: Params = Object.assign(Object.create(null), outer);
  const numbered = [...found.entries()].slice(1);
  for (const [name, value] of [...numbered, ...Object.entries(found.groups ?? {})]) {
    if (value !== undefined) params[name] = decodeComponent(value);
  }
  return params;
}
