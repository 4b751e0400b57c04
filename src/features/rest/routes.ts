import { isPlainObject, own } from '../../base/util/index.js';
import type { Bus, Message } from '../../core/bus/index.js';
import type { Request } from '../../io/http/index.js';
import type { Handler, Router } from '../web/index.js';
import { needOf } from './authority.js';
import { addressOf, type EntitySpec, type GroupSpec } from './definitions.js';
import type { Guard } from './guard.js';
import { type EntityRoute, routesOf } from './route-table.js';
import { fromText, listQueryOf, paramsOf, queryOf, routeName } from './url-values.js';
import { checkId, invalid } from './validate.js';

const inData = ({ body }: Message): object => ({ data: body ?? null });

/** A router only carries: the service checks, so that callers on the bus get the same answers. */
function ask(bus: Bus, address: string, req: Request, body: unknown): Promise<Message> {
  return bus.request(address, body, { user: req.user, near: true });
}

export function entityRoutes(
  router: Router,
  bus: Bus,
  entity: EntitySpec,
  guard: Guard,
  all: readonly EntitySpec[],
): void {
  for (const route of routesOf(entity, all)) {
    router.route(route.method, route.path, ...guard(route.need), handlerOf(bus, entity, route));
  }
}

function handlerOf(bus: Bus, entity: EntitySpec, { name, operation, below }: EntityRoute): Handler {
  const to = addressOf(entity, operation);
  switch (operation) {
    case 'create':
      return async (req, res) => {
        const reply = await ask(bus, to, req, await bodyOf(req));
        res.status(201);
        return inData(reply);
      };
    case 'update':
      return async (req) => {
        const values = await bodyOf(req);
        const inBody = isPlainObject(values) ? own(values, 'id') : undefined;
        const id = name === 'save' ? checkId(inBody) : idOf(req);
        if (inBody !== undefined && inBody !== id)
          throw invalid({ id: 'Differs from the id in the URL' });
        return inData(await ask(bus, to, req, { id, values, replace: name !== 'update' }));
      };
    case 'list':
      return async (req) => {
        const query = listQueryOf(req, entity, below ? { [below]: idOf(req) } : {});
        return (await ask(bus, to, req, query)).body;
      };
    default:
      return (req) => ask(bus, to, req, idOf(req)).then(inData);
  }
}

export function groupRoutes(router: Router, bus: Bus, group: GroupSpec, guard: Guard): void {
  for (const [name, { method, path, authority, params, query, body }] of Object.entries(
    group.endpoints,
  )) {
    const address = addressOf(group, name);
    const pattern = path.replace(/:[^/]+/g, routeName);
    router.route(method, pattern, ...guard(needOf(authority)), async (req) => {
      const request = {
        params: params && paramsOf(req, params),
        query: query && queryOf(req, query.shape),
        body: body && (await bodyOf(req)),
      };
      return inData(await ask(bus, address, req, request));
    });
  }
}

function idOf(req: Request): number {
  return checkId(fromText('integer', req.params.id as string));
}

const MAX_DEPTH = 64;

async function bodyOf(req: Request): Promise<unknown> {
  const body = await req.json();
  if (!deeperThan(body, MAX_DEPTH)) return body;
  throw invalid({ '': `The body is nested deeper than ${MAX_DEPTH} levels` });
}

function deeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => deeperThan(inner, levels - 1));
}
