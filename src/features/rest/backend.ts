import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import type { AnyContext, Context } from '../../core/runtime/index.js';
import { type HttpOptions, type Server, serveHttp } from '../../io/http/index.js';
import {
  type Database,
  type DatabaseOptions,
  databaseUrl,
  openDatabase,
} from '../../io/sql/index.js';
import { Router } from '../web/index.js';
import { isOpenBesideParents } from './authority.js';
import { type EntityService, serveEntity } from './entity-service.js';
import { failures } from './failures.js';
import { type GroupService, serveGroup } from './group-service.js';
import { type GuardOptions, guardOf } from './guard.js';
import type { PageLimits } from './list-query.js';
import { type Migrations, migrate } from './migrate.js';
import { openApiHandler, type PageName, pageHandler } from './pages.js';
import { type Entities, type RepositoriesOf, repositoriesOf } from './repository.js';
import { entityRoutes, groupRoutes } from './routes.js';
import { serveWorkers } from './workers.js';

export interface BackendSpec<All extends Entities> {
  /** Of what the generator writes. */
  format: 1;
  entities: All;
  services: (EntityService | GroupService)[];
  /** The module of the verticle that serves blocking endpoints. */
  worker?: URL;
  migrations: Migrations;
  openApi: URL;
}

export interface BackendOptions extends GuardOptions, Partial<PageLimits> {
  database?: DatabaseOptions;
  /** Serves `/openapi.json`, and a page to read and try it at `/docs` or the path given. Default true. */
  docs?: boolean | string;
  /** Serves a page to edit the entities at `/admin` or the path given. Default false. */
  admin?: boolean | string;
  /** Failures carry a stack trace. Default: whether `NODE_ENV` is `development`. */
  development?: boolean;
  /** Worker verticles of each instance, which run one blocking call at a time. Default 2. */
  workers?: number;
}

const OPTION_KEYS = {
  auth: true,
  allowAnonymous: true,
  database: true,
  docs: true,
  admin: true,
  development: true,
  workers: true,
  pageSize: true,
  maxPageSize: true,
} as const;
const warnOfUnknown = optionsCheck<BackendOptions>('A backend', OPTION_KEYS);
const refuseUnknown = optionsCheck<BackendOptions>('A backend', OPTION_KEYS, { protects: true });
/** These protect a server, but only from inside `http`. */
const SERVER_GUARDS = ['tls', 'ssl', 'https', 'secure', 'key', 'cert', 'limits'];

/**
 * Programs pass their whole config, so most unknown keys only warn. A function is no config: it is
 * a middleware that would never run, such as `auth` under another name.
 */
function checkOptions(options: object, ctx: AnyContext): void {
  const functions = Object.entries(options).filter(([, value]) => typeof value === 'function');
  refuseUnknown(Object.fromEntries(functions));
  warnOfUnknown(options, ctx);
}

function checkServeOptions({ http, ...rest }: { http?: HttpOptions }, ctx: AnyContext): void {
  for (const [key, value] of Object.entries(rest)) {
    const meant = key === 'limits' ? key : 'tls';
    if (!value || !SERVER_GUARDS.includes(key) || Reflect.get(http ?? {}, meant)) continue;
    throw invalidArgument(`A backend has no option "${key}". The nearest is "http.${meant}".`);
  }
  checkOptions(rest, ctx);
}

export interface DeployedBackend<All extends Entities> {
  /** To serve, or to mount in a router of your own. */
  readonly router: Router;
  readonly db: Database;
  readonly repositories: RepositoriesOf<All>;
}

export interface Backend<All extends Entities> {
  /** Migrates the database and deploys every service. */
  deploy(ctx: AnyContext, options?: BackendOptions): Promise<DeployedBackend<All>>;
  /** Deploys, and only then listens. */
  serve(
    ctx: AnyContext,
    options?: BackendOptions & { http?: HttpOptions },
  ): Promise<DeployedBackend<All> & { readonly server: Server }>;
}

/**
 * Puts a model's entities, services and migrations together. `verticle generate` writes the call, and
 * exports its result from `server.ts` as `backend`.
 *
 * @example
 * ```ts
 * import type { Backend } from 'verticle/rest';
 * declare const backend: Backend<{}>; // from './generated/server.js'
 * const { server } = await backend.serve(ctx, { database: { url: 'sqlite:shop.db' }, admin: true });
 * ```
 */
export function defineBackend<All extends Entities>(spec: BackendSpec<All>): Backend<All> {
  return {
    async deploy(ctx, options = {}) {
      checkOptions(options, ctx);
      return deploy(ctx, spec, options);
    },
    async serve(ctx, options = {}) {
      checkServeOptions(options, ctx);
      const deployed = await deploy(ctx, spec, options);
      return { ...deployed, server: await serveHttp(ctx, options.http ?? {}, deployed.router) };
    },
  };
}

async function deploy<All extends Entities>(
  ctx: AnyContext,
  spec: BackendSpec<All>,
  options: BackendOptions,
): Promise<DeployedBackend<All>> {
  const { entities, services, worker } = spec;
  // Read here, because the workers' threads do not see what this one has put in `process.env`.
  const database = { ...options.database, url: databaseUrl(options.database?.url) };
  const maxPageSize = checkInteger('maxPageSize', options.maxPageSize ?? 1000, 1);
  const pageSize = checkInteger('pageSize', options.pageSize ?? 100, 1);
  const instances = checkInteger('workers', options.workers ?? 2, 1);
  // First, so that wrong options leave the database untouched.
  const router = routerOf(ctx, spec, options);

  const db = await openDatabase(ctx, database);
  await migrate(db, spec.migrations, ctx.log);
  const repositories = repositoriesOf(entities, db);
  const setup = { db, repositories, pageSize, maxPageSize };
  const config = ctx.config as Context['config'];
  const start = (name: string, verticle: (own: Context) => Promise<void>) =>
    ctx.deploy(Object.defineProperty(verticle, 'name', { value: name }), { config });
  const groups = services.flatMap((service) => ('group' in service ? [service.group] : []));
  await Promise.all([
    ...services.map((service) =>
      'entity' in service
        ? start(service.entity.address, (own) => serveEntity(own, service, setup))
        : start(service.group.address, (own) => serveGroup(own, service, setup)),
    ),
    worker &&
      start('blocking endpoints', (own) =>
        serveWorkers(own, { module: worker, instances, database, groups }),
      ),
  ]);
  return { router, db, repositories };
}

function routerOf(ctx: AnyContext, spec: BackendSpec<Entities>, options: BackendOptions): Router {
  const {
    docs = true,
    admin = false,
    development = process.env.NODE_ENV === 'development',
  } = options;
  const router = new Router().use(failures(ctx, development));
  const guard = guardOf(options);
  let waived = false;
  const noting: typeof guard = (authority) => {
    waived ||= authority !== undefined && !options.auth;
    return guard(authority);
  };
  const entities = Object.values(spec.entities);
  const taken = new Set<string>();
  for (const service of spec.services) {
    if ('entity' in service) {
      entityRoutes(router, ctx.bus, service.entity, noting, entities);
      taken.add(service.entity.path);
    } else {
      groupRoutes(router, ctx.bus, service.group, noting);
      for (const { path } of Object.values(service.group.endpoints)) taken.add(path);
    }
  }
  if (waived && ctx.instance === 0) {
    ctx.log.warn('allowAnonymous is set: anyone can do what the model reserves for an authority');
  }
  for (const entity of options.auth && ctx.instance === 0 ? entities : []) {
    if (!isOpenBesideParents(entities, entity)) continue;
    ctx.log.warn(
      `Anyone can read ${entity.name} at ${entity.path}, though its parent needs an authority. ` +
        'Give it a read authority if its rows are as private.',
    );
  }

  if (docs) router.get('/openapi.json', openApiHandler(spec.openApi));
  for (const [name, wanted] of Object.entries({ docs, admin }) as [PageName, boolean | string][]) {
    if (!wanted) continue;
    const path = wanted === true ? `/${name}` : wanted;
    if (taken.has(path)) {
      throw invalidArgument(`The model uses ${path}. Give the option ${name} another path.`);
    }
    router.get(path, pageHandler(name, path, spec.openApi));
  }
  return router;
}
