import { invalidArgument } from '../errors/index.js';
import {
  type Handler,
  type HandlerLike,
  type Params,
  type Request,
  type Response,
  toHandler,
} from '../http/index.js';
import { below, compose, type Middleware } from './middleware.js';
import { ANY_METHOD, type Fallback, type FlatRoute, RouteTable } from './route-table.js';

type NameIn<Text extends string> = Text extends `${infer Name}${'/' | '-' | '.' | '('}${string}`
  ? NameIn<Name>
  : Text;

type NamesIn<Path extends string> = Path extends `${string}:${infer Rest}`
  ? NameIn<Rest> | NamesIn<Rest>
  : Path extends `${string}*`
    ? '*'
    : never;

/** A path's own parameters are sure to be there. Those of the mounts above it are looked up by name. */
export type ParamsOf<Path extends string> = Params & {
  [Name in NamesIn<Path> as Name extends `${string}?` ? never : Name]: string;
};

type Steps<Path extends string> = [...Middleware<ParamsOf<Path>>[], Handler<ParamsOf<Path>>];

/** Chooses a handler by method and path. The most specific route wins, in whatever order they were added. */
export class Router {
  readonly #routes: FlatRoute[] = [];
  readonly #middleware: { prefix: string | undefined; step: Middleware }[] = [];
  readonly #mounts: { prefix: string; router: Router }[] = [];
  readonly #parents: Router[] = [];
  #table: RouteTable | undefined;

  get<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route('GET', path, ...steps);
  }

  head<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route('HEAD', path, ...steps);
  }

  post<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route('POST', path, ...steps);
  }

  put<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route('PUT', path, ...steps);
  }

  patch<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route('PATCH', path, ...steps);
  }

  delete<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route('DELETE', path, ...steps);
  }

  options<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route('OPTIONS', path, ...steps);
  }

  all<Path extends string>(path: Path, ...steps: Steps<Path>): this {
    return this.route(ANY_METHOD, path, ...steps);
  }

  route<Path extends string>(method: string, path: Path, ...steps: Steps<Path>): this {
    if (steps.length === 0 || steps.some((step) => typeof step !== 'function')) {
      throw invalidArgument(`The route ${path} needs middleware, if any, and then a handler.`);
    }
    const handler = compose(steps.slice(0, -1) as Middleware[], steps.at(-1) as Handler);
    const pattern = path === '*' ? '/*' : checkPath(path);
    this.#routes.push({ method: method.toUpperCase(), pattern, handler });
    return this.#changed();
  }

  /** Runs for every request to this router, or below `prefix`, whether its route was added before or after. */
  use(...middleware: Middleware[]): this;
  use(prefix: string, ...middleware: Middleware[]): this;
  use(...given: (string | Middleware)[]): this {
    const prefix = typeof given[0] === 'string' ? checkPath(given.shift() as string) : undefined;
    for (const step of given) {
      if (typeof step !== 'function')
        throw invalidArgument('use takes middleware. Mount a router.');
      this.#middleware.push({ prefix, step });
    }
    return this.#changed();
  }

  /** Gives all below `prefix` to a router, or to a handler, which finds the rest in `req.subPath`. */
  mount(prefix: string, target: HandlerLike): this {
    const base = checkPath(prefix).replace(/\/\*?$/, '');
    if (target instanceof Router) {
      this.#mounts.push({ prefix: base, router: target });
      target.#parents.push(this);
    } else {
      const handler = toHandler(target);
      for (const pattern of [base || '/', `${base}/*`]) {
        this.#routes.push({ method: ANY_METHOD, pattern, handler, mount: base });
      }
    }
    return this.#changed();
  }

  /** Finds mistakes in the routes now, which would otherwise show with the first request. */
  prepare(): void {
    this.#table ??= this.#build();
  }

  handle(req: Request, res: Response): unknown {
    this.#table ??= this.#build();
    return this.#table.handle(req, res);
  }

  #build(): RouteTable {
    const routes: FlatRoute[] = [];
    const fallbacks: Fallback[] = [];
    this.#flatten('', [], routes, fallbacks);
    return new RouteTable(routes, fallbacks);
  }

  #flatten(base: string, outer: Middleware[], routes: FlatRoute[], fallbacks: Fallback[]): void {
    const middleware = [
      ...outer,
      ...this.#middleware.map(({ prefix, step }) => (prefix ? below(base + prefix, step) : step)),
    ];
    fallbacks.push({ prefix: base, middleware });
    for (const { method, pattern, handler, mount } of this.#routes) {
      const last = mount === undefined ? handler : descend(base + mount, handler);
      const composed = compose(middleware, last);
      routes.push({ method, pattern: base + pattern, handler: composed });
      if (base && pattern === '/') routes.push({ method, pattern: base, handler: composed });
    }
    for (const { prefix, router } of this.#mounts) {
      router.#flatten(base + prefix, middleware, routes, fallbacks);
    }
  }

  #changed(): this {
    this.#table = undefined;
    for (const parent of this.#parents) parent.#changed();
    return this;
  }
}

/** Takes a mount's prefix off `subPath`, by segments, since it may hold parameters and escapes. */
function descend(prefix: string, handler: Handler): Handler {
  const depth = prefix.split('/').length;
  return (req, res) => {
    req.subPath = `/${req.subPath.split('/').slice(depth).join('/')}`;
    return handler(req, res);
  };
}

function checkPath(path: string): string {
  if (typeof path === 'string' && path.startsWith('/')) return path;
  throw invalidArgument(`A path starts with a slash, but ${JSON.stringify(path)} does not.`);
}
