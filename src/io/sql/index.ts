export type { Generated, Kysely, Transaction } from 'kysely';
export { sql } from 'kysely';
export type { DatabaseKind } from './connector.js';
/** @internal */
export { dialectOf } from './connector.js';
export type { AnyTables, Database, DatabaseOptions } from './database.js';
export { openDatabase } from './database.js';
/** @internal */
export { SqliteFile } from './sqlite/file.js';
/** @internal */
export { isSelect } from './sqlite/types.js';
/** @internal */
export { databaseUrl } from './url.js';
