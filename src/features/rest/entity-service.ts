import { HttpError } from '../../base/errors/index.js';
import type { Operation } from '../../base/model/index.js';
import { isPlainObject } from '../../base/util/index.js';
import type { Message } from '../../core/bus/index.js';
import type { Context } from '../../core/runtime/index.js';
import { type Call, type CallSetup, inCall } from './call.js';
import {
  addressOf,
  type EntitySpec,
  type ListQuery,
  type Signatures,
  type Update,
  type ValuesOf,
} from './definitions.js';
import { checkListQuery, type PageLimits } from './list-query.js';
import { Repository } from './repository.js';
import { checkId, parse, parseChanges, parseReplacement, withoutReadOnly } from './validate.js';

type Later<T> = T | Promise<T>;
// biome-ignore lint/suspicious/noConfusingVoidType: a hook that changes nothing needs no `return`
type Hook<T, C> = (value: T, call: C) => Later<T | void>;
type Takes<E extends EntitySpec, Name extends Operation> = Signatures<E, ValuesOf<E>>[Name][0];
type Gives<E extends EntitySpec, Name extends Operation> = Signatures<E, ValuesOf<E>>[Name][1];
type Chosen<E extends EntitySpec> = E['operations'][number];

/**
 * For each operation: `beforeX` may return another input, `afterX` another result, and `x` takes
 * the place of the operation itself, where `undefined` means that there is no such row.
 */
export type EntityLogic<E extends EntitySpec, C> = {
  [Name in Chosen<E> as `before${Capitalize<Name>}`]?: Hook<Takes<E, Name>, C>;
} & {
  [Name in Chosen<E> as `after${Capitalize<Name>}`]?: Hook<Gives<E, Name>, C>;
} & {
  [Name in Chosen<E>]?: (input: Takes<E, Name>, call: C) => Later<Gives<E, Name> | undefined>;
};

export interface ServiceSetup extends CallSetup, PageLimits {}

export interface EntityService {
  entity: EntitySpec;
  logic: object;
}

type Step = (value: unknown, call: Call) => unknown;
type Values = Record<string, unknown>;

/** One operation with no hooks: how its input is checked, and what it does. */
interface BareOperation<Input> {
  check(body: unknown): Input;
  /** `hooked` input may have changed since its check. */
  run(input: Input, repository: Repository, hooked?: boolean): Promise<unknown>;
}

export function entityService<E extends EntitySpec>(
  entity: E,
  logic: EntityLogic<E, never>,
): EntityService {
  return { entity, logic };
}

export async function serveEntity(
  ctx: Context,
  { entity, logic }: EntityService,
  setup: ServiceSetup,
): Promise<void> {
  const operations = operationsOf(entity, setup);
  const repository = new Repository(setup.db, entity);
  const stepOf = (name: string): Step | undefined =>
    (logic as Record<string, Step>)[name]?.bind(logic);
  const found = (result: unknown): unknown => {
    if (result !== undefined) return result;
    throw new HttpError(404, `There is no such ${entity.name}.`, { code: 'NOT_FOUND' });
  };

  const handlerOf = (name: Operation): ((message: Message) => Promise<unknown>) => {
    const { check, run }: BareOperation<unknown> = operations[name];
    const title = name.replace(/^./, (first) => first.toUpperCase());
    const [before, override, after] = [`before${title}`, name, `after${title}`].map(stepOf);
    // One statement is a transaction already.
    if (!before && !override && !after) {
      return ({ body }) => run(check(body), repository).then(found);
    }
    const writes = name !== 'get' && name !== 'list';
    return ({ body, user }) => {
      const given = check(body);
      return inCall(ctx, setup, user, async (call, connection) => {
        if (writes) await connection.begin();
        const input = (await before?.(given, call)) ?? given;
        const result = found(
          await (override ? override(input, call) : run(input, repository.on(connection), true)),
        );
        return (await after?.(result, call)) ?? result;
      });
    };
  };
  await Promise.all(
    entity.operations.map(
      (name) => ctx.bus.consumer(addressOf(entity, name), handlerOf(name)).ready,
    ),
  );
}

function operationsOf(entity: EntitySpec, { pageSize, maxPageSize }: PageLimits) {
  const create: BareOperation<Values> = {
    check: (body) => parse(entity.input, withoutId(body)),
    run: (values, repository) => repository.create(values),
  };
  const update: BareOperation<Update<Values>> = {
    check(body) {
      const { id, values, replace = false } = Object(body) as Update<Values>;
      checkId(id);
      const given = withoutReadOnly(entity, values);
      const checked = replace ? parseReplacement(entity, given) : parseChanges(entity.input, given);
      return { id, values: checked, replace };
    },
    run: ({ id, values, replace }, repository) =>
      replace ? repository.replace(id, values) : repository.update(id, values),
  };
  const list: BareOperation<ListQuery> = {
    check(body) {
      const query = checkListQuery(entity, body);
      return { ...query, limit: Math.min(query.limit ?? pageSize, maxPageSize) };
    },
    async run(query, repository, hooked) {
      const page = await (hooked ? repository.list(query) : repository.page(query));
      for (const [name, id] of page.total === 0 ? Object.entries(query.where ?? {}) : []) {
        const table = entity.fields[name]?.parent?.table;
        if (table && typeof id === 'number' && !(await repository.hasParent(table, id))) {
          throw new HttpError(404, `There is no such parent: ${id}.`, { code: 'NOT_FOUND' });
        }
      }
      return page;
    },
  };
  const get: BareOperation<number> = {
    check: checkId,
    run: (id, repository) => repository.get(id),
  };
  const remove: BareOperation<number> = {
    check: checkId,
    run: (id, repository) => repository.delete(id),
  };
  return { create, get, update, delete: remove, list };
}

/** A row that was read can be sent back as it is. */
function withoutId(body: unknown): unknown {
  if (!isPlainObject(body)) return body;
  const { id: _, ...values } = body;
  return values;
}
