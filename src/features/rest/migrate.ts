import { createHash } from 'node:crypto';
import { messageOf, VerticleError } from '../../base/errors/index.js';
import type { Logger } from '../../core/runtime/index.js';
import { type AnyTables, type Database, type Kysely, sql } from '../../io/sql/index.js';
import { type MigrationStep, StepRunner } from './migration-steps.js';

/** Of migration files, and of the table that records them. */
const FORMAT = 1;

export interface Migration {
  format: 1;
  steps: MigrationStep[];
}

export interface Migrations {
  /** Tells apart the models that share a database. It stays when the model is renamed. */
  history: string;
  /** By name, which starts with its number. */
  all: Record<string, Migration>;
}

interface Applied {
  name: string;
  checksum: string;
  format: number;
}

/** Applies all that is missing, or nothing. Those who start together take turns. */
export async function migrate(db: Database, migrations: Migrations, log: Logger): Promise<void> {
  const { history } = migrations;
  const appliedIn = (where: Kysely<AnyTables>) =>
    where
      .selectFrom('verticle_migrations')
      .where('history', '=', history)
      .selectAll()
      .$castTo<Applied>()
      .execute();
  // Most starts have nothing to do, and need not stop other writers. A new database has no table yet.
  const applied = await appliedIn(db).catch(() => undefined);
  if (applied && missingFrom(applied, migrations, log).length === 0) return;

  const done = await db.changeSchema(async (transaction) => {
    await sql`create table if not exists verticle_migrations (
      history text not null, name text not null, checksum text not null, format integer not null,
      applied_at text not null, primary key (history, name))`.execute(transaction);
    const missing = missingFrom(await appliedIn(transaction), migrations, log);
    for (const [name, migration] of missing) {
      try {
        await new StepRunner(transaction, db.kind).run(migration.steps);
      } catch (cause) {
        const message = `Migration ${name} failed, and nothing was changed: ${messageOf(cause)}.`;
        throw new VerticleError('MIGRATION_FAILED', message, { cause });
      }
      const record = { history, name, checksum: checksumOf(migration), format: FORMAT };
      const dated = { ...record, applied_at: new Date().toISOString() };
      await transaction.insertInto('verticle_migrations').values(dated).execute();
    }
    return missing;
  });
  for (const [name] of done) log.info(`Applied migration ${name}`);
}

function missingFrom(applied: Applied[], { all }: Migrations, log: Logger): [string, Migration][] {
  for (const { name, format } of [
    ...applied,
    ...Object.entries(all).map(([name, { format }]) => ({ name, format })),
  ]) {
    if (format === FORMAT) continue;
    const message = `Migration ${name} has format ${format}, but this Verticle reads ${FORMAT}. Upgrade it.`;
    throw new VerticleError('UNKNOWN_FORMAT', message);
  }
  const missing = Object.entries(all).filter(([name]) => !applied.some((row) => row.name === name));
  for (const { name, checksum } of applied) {
    const known = all[name];
    if (known && checksumOf(known) !== checksum) {
      throw diverged(`Migration ${name} was changed after this database applied it`);
    }
    if (known) continue;
    if (missing[0]) throw diverged(`The database has migration ${name}, but not ${missing[0][0]}`);
    // As when an old instance restarts in the middle of a rolling upgrade.
    log.warn(`The database has migration ${name}, which is newer than this code`);
  }
  return missing;
}

function checksumOf({ steps }: Migration): string {
  return createHash('sha256').update(JSON.stringify(steps)).digest('hex');
}

function diverged(what: string): VerticleError {
  const message = `${what}. Restore the migrations that it was made with, and add a new one.`;
  return new VerticleError('MIGRATIONS_DIVERGED', message);
}
