import { inspect } from 'node:util';
import { invalidArgument } from '../../base/errors/index.js';
import {
  type Handler,
  type HandlerLike,
  type Params,
  type Request,
  type Response,
  toHandler,
} from '../../io/http/index.js';
import { type Definition, layOut } from './layout.js';
import { catching, type ErrorHandler, type Middleware, traitsOf } from './middleware.js';
import { checkPath, checkPrefix } from './pattern.js';
import { prefixMatcher } from './prefix.js';
import { ANY_METHOD, RouteTable } from './route-table.js';

type NameIn<Text extends string> = Text extends `${infer Name}${'/' | '-' | '.' | '('}${string}`
  ? NameIn<Name>
  : Text;

type NamesIn<Path extends string> = Path extends `${string}:${infer Rest}`
  ? NameIn<Rest> | NamesIn<Rest>
  : Path extends `${string}*`
    ? '*'
    : never;

/** A path's own parameters are sure to be there. Those of the mounts above it are looked up by name. */
export type ParamsOf<Path extends string | RegExp> = Params & {
  [Name in NamesIn<Path extends string ? Path : ''> as Name extends `${string}?`
    ? never
    : Name]: string;
};

type Steps<Path extends string | RegExp> = [
  ...Middleware<ParamsOf<Path>>[],
  Handler<ParamsOf<Path>>,
];

/**
 * Chooses a handler by method and path. The most specific route wins, in whatever order they were
 * added.
 *
 * @example
 * ```ts
 * import { serveHttp } from 'verticle/http';
 * import { Router } from 'verticle/web';
 * const router = new Router().get('/users/:id', (req) => ({ id: req.params.id }));
 * await serveHttp(ctx, {}, router);
 * ```
 */
export class Router {
  readonly #own: Definition = { routes: [], middleware: [], catchers: [], children: [] };
  readonly #parents: Router[] = [];
  #table: RouteTable | undefined;

  get<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route('GET', path, ...steps);
  }

  head<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route('HEAD', path, ...steps);
  }

  post<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route('POST', path, ...steps);
  }

  put<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route('PUT', path, ...steps);
  }

  patch<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route('PATCH', path, ...steps);
  }

  delete<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route('DELETE', path, ...steps);
  }

  options<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route('OPTIONS', path, ...steps);
  }

  all<Path extends string | RegExp>(path: Path, ...steps: Steps<Path>): this {
    return this.route(ANY_METHOD, path, ...steps);
  }

  route<Path extends string | RegExp>(method: string, path: Path, ...steps: Steps<Path>): this {
    if (steps.length === 0 || steps.some((step) => typeof step !== 'function')) {
      throw invalidArgument(`The route ${path} needs middleware, if any, and then a handler.`);
    }
    this.#own.routes.push({
      method: method.toUpperCase(),
      path: path instanceof RegExp ? path : path === '*' ? '/*' : checkPath(path),
      steps: steps.slice(0, -1) as Middleware[],
      handler: steps.at(-1) as Handler,
    });
    return this.#changed();
  }

  /** Runs for every request to this router, or below `prefix`, whether its route was added before or after. */
  use(...middleware: Middleware[]): this;
  use(prefix: string, ...middleware: Middleware[]): this;
  use(...given: (string | Middleware)[]): this {
    const prefix = typeof given[0] === 'string' ? checkPrefix(given.shift() as string) : '';
    // Made for its check alone, so that the error points at the line with the prefix.
    prefixMatcher(prefix || '/');
    for (const step of given) {
      if (typeof step !== 'function') throw notMiddleware(step);
      this.#own.middleware.push({ prefix, step });
    }
    return this.#changed();
  }

  /** Gives all below `prefix` to a router, or to a handler, which finds the rest in `req.subPath`. */
  mount(prefix: string, target: HandlerLike): this {
    const mount = checkPrefix(prefix);
    if (target instanceof Router) return this.#adopt(target, mount, undefined);
    const handler = toHandler(
      target,
      `Mount a router or a handler at ${prefix}. Did you forget an await?`,
    );
    const method = traitsOf(handler).files ? 'GET' : ANY_METHOD;
    for (const path of mount ? [mount, `${mount}/*`] : ['/', '/*']) {
      this.#own.routes.push({ method, path, steps: [], handler, mount });
    }
    return this.#changed();
  }

  /** Gives all requests for a host, such as `example.com` or `*.example.com`, to `target`. */
  host(name: string, target: HandlerLike): this {
    if (!/^(?:(?:\*\.)?[\w.-]+|\[[\da-f:]+\])$/i.test(name)) {
      throw invalidArgument(`A host is a name with no port, and may start with "*.": "${name}".`);
    }
    const router = target instanceof Router ? target : new Router().mount('/', target);
    return this.#adopt(router, '', name.toLowerCase());
  }

  /** Answers what no route takes, here and in the routers below that have none. The status starts as 404. */
  notFound(handler: Handler): this {
    if (typeof handler !== 'function') throw invalidArgument('notFound takes a handler.');
    this.#own.notFound = (req, res) => handler(req, res.status(404));
    return this.#changed();
  }

  /** Gets the errors of this router's middleware, routes and mounts. Handlers are tried in the order added. */
  catch(handler: ErrorHandler): this {
    if (typeof handler !== 'function') throw invalidArgument('catch takes a function.');
    this.#own.catchers.unshift(catching(handler));
    return this.#changed();
  }

  /** Finds mistakes in the routes now, which would otherwise show with the first request. */
  prepare(): void {
    this.#table ??= new RouteTable(layOut(this.#own));
  }

  handle(req: Request, res: Response): unknown {
    this.#table ??= new RouteTable(layOut(this.#own));
    return this.#table.handle(req, res);
  }

  #adopt(child: Router, prefix: string, host: string | undefined): this {
    if (this.#isWithin(child)) throw invalidArgument('A router cannot be mounted inside itself.');
    this.#own.children.push({ prefix, host, definition: child.#own });
    child.#parents.push(this);
    return this.#changed();
  }

  #isWithin(other: Router): boolean {
    return this === other || this.#parents.some((parent) => parent.#isWithin(other));
  }

  #changed(): this {
    this.#table = undefined;
    for (const parent of this.#parents) parent.#changed();
    return this;
  }
}

function notMiddleware(given: unknown): Error {
  let hint = `It got ${inspect(given, { depth: 0 })}.`;
  if (given instanceof Router) hint = 'Mount a router.';
  if (given instanceof Promise) hint = 'Did you forget an await?';
  return invalidArgument(`use takes one prefix as text, if any, and then middleware. ${hint}`);
}
