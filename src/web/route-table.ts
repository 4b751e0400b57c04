import { invalidArgument } from '../errors/index.js';
import {
  decodeComponent,
  type Handler,
  HttpError,
  type Request,
  type Response,
} from '../http/index.js';
import { compose, type Middleware } from './middleware.js';
import { RouteTree } from './route-tree.js';

export const ANY_METHOD = '*';

/** A route with its full pattern, behind all the middleware that applies to it. */
export interface FlatRoute {
  method: string;
  pattern: string;
  handler: Handler;
  /** The prefix, if the handler is mounted. */
  mount?: string;
}

/** A router's middleware also sees the requests below its prefix that no route takes. */
export interface Fallback {
  prefix: string;
  middleware: readonly Middleware[];
}

/** A router and all that is mounted in it, flattened so that depth costs a request nothing. */
export class RouteTable {
  readonly #byMethod = new Map<string, RouteTree<FlatRoute>>();
  readonly #otherMethods = new RouteTree<FlatRoute>();
  readonly #fallbacks = new RouteTree<readonly Middleware[]>();

  constructor(routes: readonly FlatRoute[], fallbacks: readonly Fallback[]) {
    const of = (method: string): FlatRoute[] => routes.filter((route) => route.method === method);
    const methods = new Set(
      routes.flatMap(({ method }) => (method === 'GET' ? [method, 'HEAD'] : method)),
    );
    methods.delete(ANY_METHOD);
    for (const method of methods) {
      const tree = new RouteTree<FlatRoute>();
      for (const route of of(method)) {
        if (!tree.add(route.pattern, route))
          throw invalidArgument(`${method} ${route.pattern} has two routes.`);
      }
      for (const route of [...(method === 'HEAD' ? of('GET') : []), ...of(ANY_METHOD)]) {
        tree.add(route.pattern, route);
      }
      this.#byMethod.set(method, tree);
    }
    for (const route of of(ANY_METHOD)) this.#otherMethods.add(route.pattern, route);
    for (const { prefix, middleware } of fallbacks) {
      this.#fallbacks.add(prefix || '/', middleware);
      this.#fallbacks.add(`${prefix}/*`, middleware);
    }
  }

  handle(req: Request, res: Response): unknown {
    const path = req.subPath;
    decodeComponent(path);
    const match = (this.#byMethod.get(req.method) ?? this.#otherMethods).find(path);
    if (!match) return this.#refuse(req, res);
    // Behind a handler mount, the parameters of the mount's prefix are there already.
    req.params = req.route === undefined ? match.params : { ...req.params, ...match.params };
    req.route = match.store.pattern;
    return match.store.handler(req, res);
  }

  #refuse(req: Request, res: Response): unknown {
    const path = req.subPath;
    const allowed = [...this.#byMethod].filter(([, tree]) => tree.find(path)).map(([name]) => name);
    return compose(this.#fallbacks.find(path)?.store ?? [], () => {
      if (allowed.length === 0) throw new HttpError(404);
      throw new HttpError(405, undefined, { headers: { allow: allowed.sort().join(', ') } });
    })(req, res);
  }
}
