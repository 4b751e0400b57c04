/** @internal */
export { type EntityOutline, type Need, needOf } from './authority.js';
export type { Backend, BackendOptions, BackendSpec, DeployedBackend } from './backend.js';
export { defineBackend } from './backend.js';
export type { Call } from './call.js';
/** @internal */
export { indexName, nullFlagOf } from './columns.js';
export { isoDate } from './dates.js';
export type {
  Addresses,
  ColumnType,
  EndpointSpec,
  EntitySpec,
  FieldSpec,
  GroupSpec,
  ListQuery,
  Page,
  Update,
} from './definitions.js';
export { addressesOf, defineEntity, defineGroup } from './definitions.js';
export { type EntityLogic, type EntityService, entityService } from './entity-service.js';
export {
  blockingService,
  type GroupLogic,
  type GroupService,
  groupService,
} from './group-service.js';
export type { Migration, Migrations } from './migrate.js';
export type { ColumnDefinition, MigrationStep } from './migration-steps.js';
export { type RepositoriesOf, type Repository, repositoriesOf } from './repository.js';
/** @internal */
export { type EntityRoute, routesOf } from './route-table.js';
