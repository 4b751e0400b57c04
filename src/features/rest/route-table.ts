// An entity's routes. The router, the model's checks and the OpenAPI description all read them here.
import type { Method, Operation } from '../../base/model/index.js';
import { type EntityOutline, isListedAlone, type Need, routeNeed } from './authority.js';

export interface EntityRoute {
  /** `save` is a `replace` that has the id in its body. */
  name: Operation | 'save' | 'replace';
  operation: Operation;
  method: Method;
  path: string;
  /** The parent field whose row the path of a list names. */
  below?: string | undefined;
  need: Need;
}

export function routesOf(entity: EntityOutline, all: readonly EntityOutline[]): EntityRoute[] {
  const routes: EntityRoute[] = [];
  const add = (name: EntityRoute['name'], method: Method, path: string, below?: string): void => {
    const operation = name === 'save' || name === 'replace' ? 'update' : name;
    if (!entity.operations.includes(operation)) return;
    const need = routeNeed(all, entity, operation, below);
    routes.push({ name, operation, method, path, below, need });
  };
  const one = `${entity.path}/:id`;
  add('create', 'POST', entity.path);
  add('get', 'GET', one);
  add('delete', 'DELETE', one);
  add('save', 'PUT', entity.path);
  add('replace', 'PUT', one);
  add('update', 'PATCH', one);
  for (const [field, { parent }] of Object.entries(entity.fields)) {
    if (parent) add('list', 'GET', parent.listPath, field);
  }
  if (isListedAlone(entity)) add('list', 'GET', entity.path);
  return routes;
}
