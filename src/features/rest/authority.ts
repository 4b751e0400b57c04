// Who may call which route of an entity.
import type { Operation } from '../../base/model/index.js';
import type { EntitySpec } from './definitions.js';

/** A caller must have every authority of one of these lists. `undefined` lets anyone in. */
export type Need = readonly (readonly string[])[] | undefined;

/** What an entity's routes, and who may call them, follow from. */
export type EntityOutline = Omit<EntitySpec, 'name' | 'address' | 'input'>;

export function needOf(authority: string | undefined): Need {
  return authority === undefined ? undefined : [[authority]];
}

/** `below` is the parent field whose row the URL of a list names. */
export function routeNeed(
  all: readonly EntityOutline[],
  entity: EntityOutline,
  operation: Operation,
  below?: string,
): Need {
  const own = entity.authority?.[operation];
  if (below !== undefined) return needOf(own) ?? parentNeed(all, entity, below, []);
  if (operation !== 'update' && operation !== 'delete') return needOf(own);
  // Both answer with the row.
  const read = entity.operations.includes('get')
    ? needOf(entity.authority?.get)
    : readNeed(all, entity, []);
  if (own === undefined) return read;
  return (read ?? [[]]).map((authorities) => [...new Set([own, ...authorities])]);
}

/** A child that must have a parent is listed only below one. */
export function isListedAlone({ fields }: EntityOutline): boolean {
  return Object.values(fields).every(({ parent, nullable }) => !parent || nullable);
}

/** Whether every list below a parent is guarded, while anyone may read the same rows by another route. */
export function isOpenBesideParents(all: readonly EntityOutline[], entity: EntityOutline): boolean {
  const { operations, authority = {}, fields } = entity;
  if (authority.get !== undefined || authority.list !== undefined) return false;
  const parents = Object.keys(fields).filter((name) => fields[name]?.parent);
  const isRead =
    operations.includes('get') || (operations.includes('list') && isListedAlone(entity));
  return isRead && parents.length > 0 && parents.every((name) => parentNeed(all, entity, name, []));
}

/** An entity's own read authority. With none, that of any parent below which it is listed. */
function readNeed(
  all: readonly EntityOutline[],
  entity: EntityOutline,
  trail: EntityOutline[],
): Need {
  if (trail.includes(entity)) return [];
  const { operations, authority = {}, fields } = entity;
  const own = operations.includes('get') ? authority.get : (authority.get ?? authority.list);
  if (own !== undefined || isListedAlone(entity)) return needOf(own);
  const ways = Object.keys(fields)
    .filter((name) => fields[name]?.parent)
    .map((name) => needOf(authority.list) ?? parentNeed(all, entity, name, [...trail, entity]));
  if (ways.includes(undefined)) return undefined;
  return [...new Set(ways.flat(2) as string[])].map((one) => [one]);
}

function parentNeed(
  all: readonly EntityOutline[],
  child: EntityOutline,
  name: string,
  trail: EntityOutline[],
): Need {
  const parent = all.find(({ table }) => table === child.fields[name]?.parent?.table);
  return parent && readNeed(all, parent, trail);
}
