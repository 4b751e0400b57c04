import {
  decodeComponent,
  type Handler,
  HttpError,
  type Request,
  type Response,
} from '../../io/http/index.js';
import { compose, type Middleware } from './middleware.js';
import { type FlatRoute, prefixTree, RouteSet } from './route-set.js';
import { RouteTree } from './route-tree.js';

export const ANY_METHOD = '*';

interface Fallback {
  prefix: string;
  handler: Handler;
  /** Whether it ends in a handler that was given to `notFound`. */
  custom: boolean;
}

/** A router and all that is mounted in it, laid flat. */
export interface Layout {
  routes: FlatRoute[];
  /** What answers the requests below a prefix that no route takes. The first for a prefix counts. */
  fallbacks: Fallback[];
  hosts: { name: string; prefix: string; layout: Layout }[];
}

export const notFound: Handler = () => {
  throw new HttpError(404);
};

/** Finds a request's handler in one step, so that the depth of mounts costs it nothing. */
export class RouteTable {
  readonly #byMethod = new Map<string, RouteSet>();
  readonly #otherMethods: RouteSet;
  readonly #fallbacks = new RouteTree<Fallback>();
  readonly #hosts: { name: string; below: RouteTree<RouteTable> }[];

  constructor({ routes, fallbacks, hosts }: Layout) {
    const setOf = (...methods: string[]): RouteSet =>
      new RouteSet(
        [false, true].flatMap((mounts) =>
          methods.map((method) =>
            routes.filter((route) => route.method === method && Boolean(route.mounted) === mounts),
          ),
        ),
      );
    for (const method of new Set(routes.map((route) => route.method))) {
      if (method !== ANY_METHOD) this.#byMethod.set(method, setOf(method, ANY_METHOD));
    }
    if (this.#byMethod.has('GET')) this.#byMethod.set('HEAD', setOf('HEAD', 'GET', ANY_METHOD));
    this.#otherMethods = setOf(ANY_METHOD);
    for (const fallback of fallbacks) prefixTree(fallback.prefix, fallback, this.#fallbacks);
    const exactness = (name: string): number => (name.startsWith('*') ? name.length : 1000);
    this.#hosts = hosts
      .toSorted((a, b) => exactness(b.name) - exactness(a.name))
      .map(({ name, prefix, layout }) => ({
        name,
        below: prefixTree(prefix, new RouteTable(layout)),
      }));
  }

  handle(req: Request, res: Response): unknown {
    const path = req.subPath;
    decodeComponent(path);
    if (this.#hosts.length > 0) {
      const table = this.#tableOfHost(req);
      if (table) return table.handle(req, res);
    }
    const match = (this.#byMethod.get(req.method) ?? this.#otherMethods).find(path);
    if (!match) return this.#refuse(req, res);
    // Behind a handler mount, the parameters of the mount's prefix are there already.
    req.params = req.route === undefined ? match.params : { ...req.params, ...match.params };
    req.route = match.store.pattern;
    return match.store.handler(req, res);
  }

  #tableOfHost(req: Request): RouteTable | undefined {
    const host = (req.host ?? '').toLowerCase().replace(/\.?(?::\d*)?$/, '');
    for (const { name, below } of this.#hosts) {
      const named = name.startsWith('*') ? host.endsWith(name.slice(1)) : host === name;
      const table = named && below.find(req.subPath)?.store;
      if (table) return table;
    }
    return undefined;
  }

  #refuse(req: Request, res: Response): unknown {
    const path = req.subPath;
    const allowed: string[] = [];
    let outer: readonly Middleware[] | undefined;
    for (const [method, set] of this.#byMethod) {
      const route = set.find(path)?.store;
      if (!route) continue;
      allowed.push(method);
      if (!outer || route.outer.length > outer.length) outer = route.outer;
    }
    if (!outer) return this.#miss(req, res);
    return compose(outer, () => {
      throw new HttpError(405, undefined, { headers: { allow: allowed.sort().join(', ') } });
    })(req, res);
  }

  #miss(req: Request, res: Response): unknown {
    const fallback = this.#fallbacks.find(req.subPath)?.store;
    const bare = /^([^#]*[^/#])\/$/.exec(req.subPath)?.[1];
    const sets = [...this.#byMethod.values(), this.#otherMethods];
    if (fallback?.custom || !bare || !sets.some((set) => set.find(bare))) {
      return (fallback?.handler ?? notFound)(req, res);
    }
    // Middleware that compares paths must see the one that the route has.
    Object.assign(req, { subPath: bare, path: req.path.replace(/\/$/, '') });
    return this.handle(req, res);
  }
}
