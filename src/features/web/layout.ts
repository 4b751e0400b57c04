import type { Handler } from '../../io/http/index.js';
import { type Guard, guardedAcross, guardedFiles, guardOf } from './guards.js';
import { compose, type FileFinder, type Middleware, type Traits, traitsOf } from './middleware.js';
import { pathBelow } from './pattern.js';
import { prefixMatcher } from './prefix.js';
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

/** Where a router is, and what it has from itself and those above it. */
interface MountPoint {
  base: string;
  /** Makes the steps in front of its routes, once all guards are known. */
  outer: ((all: readonly Guard[]) => Middleware)[];
  /** The guards among those steps. */
  passed: Guard[];
  /** The nearest not-found handler, and where its router is. */
  missing?: { handler: Handler; base: string } | undefined;
}

/** Puts each route of a tree of routers behind its full pattern and all its middleware. */
export function layOut(
  root: Definition,
  top: MountPoint = { base: '', outer: [], passed: [] },
): Layout {
  const layout: Layout = { routes: [], fallbacks: [], hosts: [] };
  const routers: [Definition, MountPoint][] = [];
  const visit = (definition: Definition, above: MountPoint): void => {
    const place = enter(definition, above);
    routers.push([definition, place]);
    for (const { prefix, host, definition: child } of definition.children) {
      if (host === undefined) visit(child, { ...place, base: place.base + prefix });
      else layout.hosts.push({ name: host, prefix: place.base, layout: layOut(child, place) });
    }
  };
  visit(root, top);
  const all = [...new Set(routers.flatMap(([, { passed }]) => passed))];
  for (const [definition, place] of routers) addRoutes(layout, definition, place, all);
  return layout;
}

function enter({ middleware, catchers, notFound }: Definition, above: MountPoint): MountPoint {
  const { base } = above;
  const outer = [...above.outer, ...catchers.map((step) => () => step)];
  let { passed } = above;
  for (const { prefix, step } of middleware) {
    const { files } = traitsOf(step);
    const front = passed;
    if (files)
      outer.push((all) => below(base, prefix, guardedFiles(files, base + prefix, all, front)));
    else {
      outer.push(() => below(base, prefix, step));
      passed = [...front, guardOf(step, base, prefix, front)];
    }
  }
  return { base, outer, passed, missing: notFound ? { handler: notFound, base } : above.missing };
}

function below(base: string, prefix: string, step: Middleware): Middleware {
  if (prefix === '') return step;
  const covers = prefixMatcher(base + prefix);
  return (req, res, next) => (covers(req.subPath) ? step(req, res, next) : next());
}

function addRoutes(layout: Layout, definition: Definition, place: MountPoint, all: Guard[]): void {
  const { base, passed, missing } = place;
  const outer = place.outer.map((make) => make(all));
  const across = (pattern: string, handler: Handler): Handler =>
    guardedAcross(handler, pattern, all, passed);

  const end = missing ? across(`${missing.base}/*`, missing.handler) : notFound;
  const fallback = { prefix: base, handler: compose(outer, end), custom: missing !== undefined };
  // Of the routers at one prefix, one with a not-found handler answers.
  if (definition.notFound) layout.fallbacks.unshift(fallback);
  else layout.fallbacks.push(fallback);

  for (const route of definition.routes) {
    const { method, path, steps, handler, mount } = route;
    const reach = base + (path instanceof RegExp ? `${fixedStartOf(path)}*` : path);
    const { files } = traitsOf(handler);
    const serve = (find: FileFinder): Handler => {
      const prefix = base + (mount ?? /^(.*)\/\*$/.exec(`${path}`)?.[1] ?? '');
      // What is missing passes the guards too, or the status would tell which files there are.
      const absent = across(reach, missing?.handler ?? notFound);
      return compose([...steps, guardedFiles(find, prefix, all, passed)], absent);
    };
    const inner = files ? serve(files) : across(reach, compose(steps, endOf(route, base)));
    const conditions: Traits = Object.assign({}, ...steps.map(traitsOf));
    const flat = {
      ...conditions,
      method,
      base,
      outer,
      pattern: `${base}${path}`,
      expression: path instanceof RegExp ? path : undefined,
      mounted: mount !== undefined,
      handler: compose(outer, inner),
    };
    layout.routes.push(flat);
    if (base && path === '/') layout.routes.push({ ...flat, pattern: base });
  }
}

/** The whole segments that every match of an expression starts with. */
function fixedStartOf({ source }: RegExp): string {
  const start = source.includes('|')
    ? undefined
    : /^\^?((?:\\\/[\w-]+)*\\\/)(?![?*{])/.exec(source);
  return start?.[1]?.replaceAll('\\', '') ?? '/';
}

function endOf({ handler, mount }: RouteDefinition, base: string): Handler {
  if (mount === undefined) return handler;
  const rest = pathBelow(base + mount);
  return (req, res) => {
    req.subPath = rest(req.subPath);
    return handler(req, res);
  };
}
