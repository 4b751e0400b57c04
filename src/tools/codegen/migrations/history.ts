import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { VerticleError } from '../../../base/errors/index.js';
import type { ModelDescription } from '../../../base/model/index.js';
import { kebabCase } from '../names.js';
import { readRecord } from '../output.js';
import { HEADER, json, laidOut, literal } from '../templates/source.js';
import { diff } from './diff.js';
import { type Table, tablesOf } from './tables.js';

const FOLDER = 'migrations';
const SNAPSHOT = `${FOLDER}/snapshot.json`;

const listOf = <T>(shape: z.ZodRawShape) =>
  z.array(z.looseObject(shape)) as unknown as z.ZodType<T[]>;
const snapshotForm = z.object({
  history: z.string(),
  /** The last migration that was generated. */
  migration: z.string().optional(),
  tables: listOf<Table>({
    entity: z.string(),
    name: z.string(),
    columns: listOf({ field: z.string(), name: z.string(), type: z.string() }),
    indexes: listOf({ name: z.string(), columns: z.array(z.string()) }),
  }),
});

export interface History {
  /** Written anew each time. */
  files: Record<string, string>;
  /** A new migration, which is written once and then belongs to the user. */
  added: Record<string, string>;
}

export function nextHistory(model: ModelDescription, out: string, allowDataLoss: boolean): History {
  const names = migrationsIn(join(out, FOLDER));
  const snapshot = readRecord(join(out, SNAPSHOT), snapshotForm);
  if (!snapshot && names.length > 0) throw broken(`${join(out, SNAPSHOT)} is missing`);
  let { history, migration, tables } = snapshot ?? { history: model.name, tables: [] };
  if (migration && !names.includes(migration))
    throw broken(`${join(out, FOLDER, migration)}.ts is missing`);

  const { steps, losses, unfilled } = diff(tables, model);
  if (losses.length > 0 && !allowDataLoss) {
    throw new VerticleError(
      'DATA_LOSS',
      `The migration would lose data:\n${losses.map((loss) => `  ${loss}\n`).join('')}` +
        "If something was renamed, mark it with renamedFrom: 'oldName'. Otherwise confirm with --allow-data-loss.",
    );
  }
  if (unfilled.length > 0) {
    throw new VerticleError(
      'VALUE_NEEDED',
      `Existing rows have no value for ${unfilled.join(', ')}. Make it optional or nullable, give ` +
        'it a .default(…), or say what those rows get: field(schema, { fill: … }).',
    );
  }

  const added: Record<string, string> = {};
  if (steps.length > 0) {
    const number = String(Number.parseInt(names.at(-1) ?? '0', 10) + 1).padStart(4, '0');
    const [table = 'tables'] = steps.flatMap((step) => ('table' in step ? [step.table] : []));
    migration = `${number}-${names.length === 0 ? 'initial' : `change-${kebabCase(table)}`}`;
    names.push(migration);
    added[`${FOLDER}/${migration}.ts`] = [
      '// Generated once. You may edit it until a database has applied it.',
      "import type { Migration } from 'verticle/rest';",
      '',
      'export default {',
      '  format: 1,',
      laidOut(steps, '  ', 'steps: '),
      '} satisfies Migration;',
      '',
    ].join('\n');
  }
  const variable = (name: string): string => `m${name.slice(0, name.indexOf('-'))}`;
  const index = `${HEADER}
    import type { Migrations } from 'verticle/rest';
    ${names.map((name) => `import ${variable(name)} from ${literal(`./${name}.js`)};`).join('\n')}

    export const migrations: Migrations = {
      history: ${literal(history)},
      all: {${names.map((name) => `\n${literal(name)}: ${variable(name)}`)}},
    };`;
  const record = json({ format: 1, history, migration, tables: tablesOf(model) });
  return { added, files: { [`${FOLDER}/index.ts`]: index, [SNAPSHOT]: record } };
}

function migrationsIn(folder: string): string[] {
  const names = (existsSync(folder) ? readdirSync(folder) : [])
    .flatMap((file) => /^(\d{4,}-.+)\.ts$/.exec(file)?.[1] ?? [])
    .sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10));
  for (const [at, name] of names.entries()) {
    const next = names[at + 1];
    if (next === undefined || Number.parseInt(next, 10) !== Number.parseInt(name, 10)) continue;
    const message =
      `The migrations ${name} and ${next} have the same number, as after a merge. Delete the one that no ` +
      'database has applied, take snapshot.json from the branch of the other, and generate again.';
    throw new VerticleError('BROKEN_HISTORY', message);
  }
  return names;
}

function broken(what: string): VerticleError {
  const message = `${what}. Restore it, or delete the whole migrations folder and every database made from it.`;
  return new VerticleError('BROKEN_HISTORY', message);
}
