import { messageOf, VerticleError } from '../../base/errors/index.js';
import type { Message } from '../../core/bus/index.js';
import type { Context, Verticle } from '../../core/runtime/index.js';
import { openDatabase } from '../../io/sql/index.js';
import { type Call, type CallSetup, inCall } from './call.js';
import {
  addressOf,
  type EndpointSpec,
  type GroupSpec,
  type RequestOf,
  type ResultOf,
} from './definitions.js';
import { type Entities, repositoriesOf } from './repository.js';
import { parse } from './validate.js';
import { type WorkerConfig, workerName } from './workers.js';

/** A function for every endpoint of a group. */
export type GroupLogic<G extends GroupSpec, C> = {
  [Name in keyof G['endpoints']]: (
    request: RequestOf<G['endpoints'][Name], 'output'>,
    call: C,
  ) => ResultOf<G['endpoints'][Name], 'input'> | Promise<ResultOf<G['endpoints'][Name], 'input'>>;
};

export interface GroupService {
  group: GroupSpec;
  logic: object;
}

export function groupService<G extends GroupSpec>(
  group: G,
  logic: GroupLogic<G, never>,
): GroupService {
  return { group, logic };
}

/** The verticle that serves the blocking endpoints of these groups, on a worker thread. */
export function blockingService(
  entities: Entities,
  groups: GroupService[],
): Verticle<WorkerConfig> {
  return async (ctx) => {
    const { $database, $pool, $variables } = ctx.config;
    Object.assign(process.env, $variables);
    const db = await openDatabase(ctx, $database);
    const setup = { db, repositories: repositoriesOf(entities, db) };
    await Promise.all(groups.map((group) => serveGroup(ctx, group, setup, $pool)));
  };
}

/** Serves the blocking endpoints of a group as a worker of `pool`, or with none the others. */
export async function serveGroup(
  ctx: Context,
  { group, logic }: GroupService,
  setup: CallSetup,
  pool?: string,
): Promise<void> {
  const consumers = Object.entries(group.endpoints).map(([name, endpoint]) => {
    const place = `${group.name}.${name}`;
    const implementation = Reflect.get(logic, name);
    if (typeof implementation !== 'function' || implementation === Reflect.get({}, name)) {
      const message = `The endpoint ${place} has no function. Add ${name} to the group's logic file.`;
      throw new VerticleError('MISSING_LOGIC', message);
    }
    if (Boolean(endpoint.blocking) !== Boolean(pool)) return undefined;
    const handler = ({ body, user }: Message) => {
      const request = checkRequest(endpoint, Object(body));
      return inCall(ctx, setup, user, async (call: Call) =>
        checkResult(place, endpoint, await implementation.call(logic, request, call)),
      );
    };
    const address = addressOf(group, name);
    if (!pool) return ctx.bus.consumer(address, handler).ready;
    const own = `${workerName(pool, ctx.instance)}.${address}`;
    return ctx.bus.consumer(own, handler, { localOnly: true }).ready;
  });
  await Promise.all(consumers);
}

function checkRequest(endpoint: EndpointSpec, given: Record<string, unknown>): object {
  const { params, query, body } = endpoint;
  return {
    ...(params && { params: parse(params, given.params ?? {}) }),
    ...(query && { query: parse(query, given.query ?? {}) }),
    ...(body && { body: parse(body, given.body) }),
  };
}

/** Clients rely on the model, so a result is held to it, and loses the fields that it does not name. */
function checkResult(place: string, { result }: EndpointSpec, value: unknown): unknown {
  try {
    return result && parse(result, value);
  } catch (error) {
    const message = `The result of ${place} does not fit the model: ${messageOf(error)}`;
    throw new VerticleError('INVALID_RESULT', message);
  }
}
