import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { z } from 'zod';
import { messageOf, VerticleError } from '../../base/errors/index.js';
import { HEADER, json } from './templates/source.js';

/** Lists what the last run wrote, which is all that this one may overwrite or delete. */
const MANIFEST = 'manifest.json';

/** Whether a path is written plainly, and stays below the folder that it starts from. */
export function staysInside(path: string): boolean {
  return posix.normalize(path) === path && !/^(?:\/|\.\.?(?:\/|$))|[\\:\0]|\/$/.test(path);
}

/** Reads a file as it was written, whatever an editor or Git did to its start and its line ends. */
function readText(file: string): string | undefined {
  if (!existsSync(file)) return undefined;
  return readFileSync(file, 'utf8')
    .replace(/^\uFEFF/, '')
    .replaceAll('\r\n', '\n');
}

/** Reads a JSON file that an earlier run of the generator left for this one. */
export function readRecord<Form extends z.ZodType>(
  file: string,
  form: Form,
): z.output<Form> | undefined {
  const text = readText(file);
  if (text === undefined) return undefined;
  let format: unknown;
  try {
    const value = JSON.parse(text);
    ({ format } = z.object({ format: z.int() }).parse(value));
    if (format === 1) return form.parse(value);
  } catch (error) {
    const reason = error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error);
    const message = `${file} is damaged, or is not JSON in UTF-8. Restore it from version control.\n${reason}`;
    throw new VerticleError('BROKEN_HISTORY', message);
  }
  const message = `${file} has format ${format}, but this Verticle reads 1. Upgrade it.`;
  throw new VerticleError('UNKNOWN_FORMAT', message);
}

/** A file's new text by its path; `undefined` deletes it. */
export type Changes = Map<string, string | undefined>;

/** What must change for `out` to hold `files`. */
export function changesTo(out: string, files: Record<string, string>): Changes {
  const manifest = readRecord(
    join(out, MANIFEST),
    z.object({ files: z.array(z.string().refine(staysInside)) }),
  );
  const ours = new Set([MANIFEST, 'migrations/snapshot.json', ...(manifest?.files ?? [])]);
  const all = { ...files, [MANIFEST]: json({ format: 1, files: Object.keys(files).sort() }) };
  const changes: Changes = new Map();
  for (const [path, text] of Object.entries(all)) {
    const current = readText(join(out, path));
    if (current === text.replaceAll('\r\n', '\n')) continue;
    if (current !== undefined && !ours.has(path) && !current.startsWith(HEADER)) {
      const message = `${join(out, path)} was not generated, and would be overwritten. Move it, or choose another --out.`;
      throw new VerticleError('OUTPUT_TAKEN', message);
    }
    changes.set(join(out, path), text);
  }
  for (const path of manifest?.files ?? []) {
    if (!Object.hasOwn(all, path) && existsSync(join(out, path)))
      changes.set(join(out, path), undefined);
  }
  return changes;
}

/** Writes everything beside its place first, so that a full disk leaves the old output whole. */
export function apply(changes: Changes): void {
  const draftOf = (file: string): string => `${file}.${process.pid}.tmp`;
  const drafts: string[] = [];
  try {
    for (const [file, text] of changes) {
      if (text === undefined) continue;
      mkdirSync(dirname(file), { recursive: true });
      drafts.push(draftOf(file));
      writeFileSync(draftOf(file), text);
    }
    for (const [file, text] of changes) {
      if (text === undefined) rmSync(file);
      else renameSync(draftOf(file), file);
    }
  } finally {
    for (const draft of drafts) rmSync(draft, { force: true });
  }
}
