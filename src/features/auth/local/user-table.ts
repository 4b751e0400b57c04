import { hash, randomBytes } from 'node:crypto';
import {
  HttpError,
  invalidArgument,
  optionsCheck,
  VerticleError,
} from '../../../base/errors/index.js';
import { createUser, type User } from '../../../base/identity/index.js';
import type { Database, Kysely } from '../../../io/sql/index.js';
import { hashPassword, PasswordChecker } from './passwords.js';

interface Tables {
  auth_format: { version: number };
  auth_users: { name: string; password_hash: string | null };
  auth_roles: { name: string; role: string };
  auth_api_keys: { id: string; name: string; key_hash: string };
}

export interface UserTable {
  /** Resolves to false, and changes nothing, if the name is taken. With no password, only its API keys work. */
  add(name: string, details?: { password?: string; roles?: readonly string[] }): Promise<boolean>;
  setPassword(name: string, password: string): Promise<void>;
  /** Each role is an authority of the user, just as it is spelled. */
  setRoles(name: string, roles: readonly string[]): Promise<void>;
  /** With its roles and keys. Resolves to whether there was such a user. */
  remove(name: string): Promise<boolean>;
  /** Only the key's hash is stored, so this is the one time that it shows. */
  createApiKey(name: string): Promise<{ id: string; key: string }>;
  revokeApiKey(id: string): Promise<boolean>;
  /** For `basicAuth` and `formLogin`. */
  readonly checkPassword: (name: string, password: string) => Promise<User | undefined>;
  /** For `apiKeyAuth`. */
  readonly checkApiKey: (key: string) => Promise<User | undefined>;
}

const checkDetails = optionsCheck<NonNullable<Parameters<UserTable['add']>[1]>>(
  'add',
  { password: true, roles: true },
  { protects: true },
);

const FORMAT = 1;
const NAME = /^[^\p{Cc}\p{Cs}]{1,256}$/u;

/** Users, roles and API keys in the tables `auth_*`, which it makes if they are absent. */
export async function openUserTable(database: Database): Promise<UserTable> {
  await database.changeSchema(prepare);
  const db: Kysely<Tables> = database;
  const passwords = new PasswordChecker();

  const userOf = async (id: string): Promise<User> => {
    const rows = await db
      .selectFrom('auth_roles')
      .select('role')
      .where('name', '=', id)
      .orderBy('role')
      .execute();
    return createUser({
      id,
      claims: { preferred_username: id },
      authorities: rows.map(({ role }) => role),
    });
  };
  /** Runs `work` with the user's row locked, so that changes to one user come in turn. */
  const change = (
    name: string,
    work: (transaction: Kysely<Tables>) => Promise<unknown>,
  ): Promise<void> =>
    db.transaction().execute(async (transaction) => {
      const found = transaction
        .updateTable('auth_users')
        .set({ name: checkName(name) })
        .where('name', '=', name);
      if (!(await found.returning('name').executeTakeFirst())) {
        throw new HttpError(404, `There is no user "${name}".`, { code: 'NO_SUCH_USER' });
      }
      await work(transaction);
    });

  return {
    async add(name, details = {}) {
      checkDetails(details);
      const { password, roles = [] } = details;
      const row = {
        name: checkName(name),
        password_hash: password === undefined ? null : await hashPassword(password),
      };
      return db.transaction().execute(async (transaction) => {
        const insert = transaction
          .insertInto('auth_users')
          .values(row)
          .onConflict((on) => on.doNothing());
        if (!(await insert.returning('name').executeTakeFirst())) return false;
        await writeRoles(transaction, name, roles);
        return true;
      });
    },
    async setPassword(name, password) {
      const password_hash = await hashPassword(password);
      await change(name, (tx) =>
        tx.updateTable('auth_users').set({ password_hash }).where('name', '=', name).execute(),
      );
    },
    setRoles: (name, roles) => change(name, (transaction) => writeRoles(transaction, name, roles)),
    async remove(name) {
      const removal = db.deleteFrom('auth_users').where('name', '=', checkName(name));
      return (await removal.executeTakeFirst()).numDeletedRows > 0;
    },
    async createApiKey(name) {
      const id = randomBytes(8).toString('hex');
      const key = `${id}.${randomBytes(32).toString('base64url')}`;
      const row = { id, name, key_hash: digest(key) };
      await change(name, (tx) => tx.insertInto('auth_api_keys').values(row).execute());
      return { id, key };
    },
    async revokeApiKey(id) {
      const removal = db.deleteFrom('auth_api_keys').where('id', '=', id);
      return (await removal.executeTakeFirst()).numDeletedRows > 0;
    },
    async checkPassword(name, password) {
      const query = db.selectFrom('auth_users').select('password_hash').where('name', '=', name);
      const row = NAME.test(name) ? await query.executeTakeFirst() : undefined;
      const isRight = await passwords.verify(password, row?.password_hash ?? undefined);
      return isRight ? userOf(name) : undefined;
    },
    async checkApiKey(key) {
      const query = db
        .selectFrom('auth_api_keys')
        .select('name')
        .where('key_hash', '=', digest(key));
      const row = await query.executeTakeFirst();
      return row && userOf(row.name);
    },
  };
}

/** A key is 256 random bits, so a slow hash would add nothing. */
function digest(key: string): string {
  return hash('sha256', key);
}

function checkName(name: string): string {
  if (typeof name === 'string' && NAME.test(name)) return name;
  throw invalidArgument(
    'A name or a role is text of 1 to 256 characters, with no control character.',
  );
}

async function writeRoles(
  db: Kysely<Tables>,
  name: string,
  roles: readonly string[],
): Promise<void> {
  if (!Array.isArray(roles)) throw invalidArgument('roles must be a list.');
  const rows = [...new Set(roles)].map((role) => ({ name, role: checkName(role) }));
  await db.deleteFrom('auth_roles').where('name', '=', name).execute();
  if (rows.length > 0) await db.insertInto('auth_roles').values(rows).execute();
}

async function prepare(db: Kysely<Tables>): Promise<void> {
  await db.schema
    .createTable('auth_format')
    .ifNotExists()
    .addColumn('version', 'integer')
    .execute();
  const stored = await db.selectFrom('auth_format').select('version').executeTakeFirst();
  if (stored?.version === FORMAT) return;
  if (stored) {
    throw new VerticleError(
      'USER_TABLE_FORMAT',
      `The user table has format ${stored.version}, and this version reads ${FORMAT}. Upgrade it.`,
    );
  }
  const ownedTable = (table: string) =>
    db.schema
      .createTable(table)
      .addColumn('name', 'text', (column) =>
        column.notNull().references('auth_users.name').onDelete('cascade'),
      );
  await db.schema
    .createTable('auth_users')
    .addColumn('name', 'text', (column) => column.notNull().primaryKey())
    .addColumn('password_hash', 'text')
    .execute();
  await ownedTable('auth_roles')
    .addColumn('role', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('auth_roles_key', ['name', 'role'])
    .execute();
  await ownedTable('auth_api_keys')
    .addColumn('id', 'text', (column) => column.notNull().primaryKey())
    .addColumn('key_hash', 'text', (column) => column.notNull().unique())
    .execute();
  await db.insertInto('auth_format').values({ version: FORMAT }).execute();
}
