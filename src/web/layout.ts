import type { Handler } from '../http/index.js';
import { below, compose, type Middleware, pathBelow, relativeTo, traitsOf } from './middleware.js';
import { conditionsOf } from './route-set.js';
import { type Layout, notFound } from './route-table.js';

interface RouteDefinition {
  method: string;
  path: string | RegExp;
  steps: Middleware[];
  handler: Handler;
  /** The prefix, if the handler is mounted. */
  mount?: string;
}

/** All that has been added to one router. */
export interface Definition {
  routes: RouteDefinition[];
  middleware: { prefix: string; step: Middleware }[];
  catchers: Middleware[];
  children: { prefix: string; host: string | undefined; definition: Definition }[];
  notFound?: Handler;
}

/** What a router inherits from those above it. */
interface Place {
  base: string;
  outer: Middleware[];
  missing: Handler;
}

/** Puts each route of a tree of routers behind its full pattern and all its middleware. */
export function layOut(
  definition: Definition,
  above: Place = { base: '', outer: [], missing: notFound },
  layout: Layout = { routes: [], fallbacks: [], hosts: [] },
): Layout {
  const { base } = above;
  const missing = definition.notFound ?? above.missing;
  const own = definition.middleware.map(({ prefix, step }) => {
    const placed = traitsOf(step).relative ? relativeTo(base + prefix, step) : step;
    return prefix ? below(base + prefix, placed) : placed;
  });
  const outer = [...above.outer, ...definition.catchers, ...own];

  const fallback = { prefix: base, handler: compose(outer, missing) };
  // Of the routers at one prefix, one with a not-found handler answers.
  if (definition.notFound) layout.fallbacks.unshift(fallback);
  else layout.fallbacks.push(fallback);

  for (const route of definition.routes) {
    const { method, path, steps } = route;
    const flat = {
      ...conditionsOf(steps),
      method,
      base,
      outer,
      pattern: `${base}${path}`,
      expression: path instanceof RegExp ? path : undefined,
      mounted: route.mount !== undefined,
      handler: compose([...outer, ...steps], endOf(route, base, missing)),
    };
    layout.routes.push(flat);
    if (base && path === '/') layout.routes.push({ ...flat, pattern: base });
  }

  for (const { prefix, host, definition: child } of definition.children) {
    const place = { base: base + prefix, outer, missing };
    if (host === undefined) layOut(child, place, layout);
    else layout.hosts.push({ name: host, prefix: base, layout: layOut(child, place) });
  }
  return layout;
}

function endOf({ path, handler, mount }: RouteDefinition, base: string, missing: Handler): Handler {
  if (traitsOf(handler).relative) {
    const prefix = mount ?? /^(.*)\/\*$/.exec(`${path}`)?.[1] ?? '';
    return compose([relativeTo(base + prefix, handler)], missing);
  }
  if (mount === undefined) return handler;
  const rest = pathBelow(base + mount);
  return (req, res) => {
    req.subPath = rest(req);
    return handler(req, res);
  };
}
