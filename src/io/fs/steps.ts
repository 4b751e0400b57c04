import { randomBytes } from 'node:crypto';
import fs, { type Stats } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

type Fs = typeof fs;
type Name = { [Key in keyof Fs]: Key extends `${infer Stem}Sync` ? Stem : never }[keyof Fs];
type Call = [name: Name, ...args: unknown[]];

/** An operation as the calls of `node:fs` that it yields, so that one text runs both ways. */
export type Steps<Result = void> = Generator<Call, Result, unknown>;

export function* call<Result = void>(...step: Call): Steps<Result> {
  return (yield step) as Result;
}

export async function run<Result>(steps: Steps<Result>): Promise<Result> {
  let step = steps.next();
  while (!step.done) {
    const [name, ...args] = step.value;
    const invoke: (...args: unknown[]) => unknown = promisify(fs[name] as () => void);
    step = await (async () => invoke(...args))().then(
      (result) => steps.next(result),
      (error) => steps.throw(error),
    );
  }
  return step.value;
}

export function runSync<Result>(steps: Steps<Result>): Result {
  let step = steps.next();
  while (!step.done) {
    const [name, ...args] = step.value;
    let result: unknown;
    try {
      result = Reflect.apply(fs[`${name}Sync`], fs, args);
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(result);
  }
  return step.value;
}

/** Gives `undefined` in place of the errors that have these codes. */
export function* unless<Result>(codes: string[], steps: Steps<Result>): Steps<Result | undefined> {
  try {
    return yield* steps;
  } catch (error) {
    if (codes.includes(Object(error).code)) return undefined;
    throw error;
  }
}

export function statIfThere(name: 'stat' | 'lstat', path: string): Steps<Stats | undefined> {
  return unless(['ENOENT', 'ENOTDIR'], call<Stats>(name, path));
}

/** Paths are bytes here, because a name need not be UTF-8. */
export function* entriesOf(folder: string | Buffer): Steps<[Buffer, Stats][]> {
  const entries: [Buffer, Stats][] = [];
  for (const name of yield* call<Buffer[]>('readdir', folder, 'buffer')) {
    const path = Buffer.concat([Buffer.from(folder), Buffer.from(sep), name]);
    entries.push([path, yield* call<Stats>('lstat', path)]);
  }
  return entries;
}

/** Puts a file, or a folder's list of names, on the disk. Not every system can do it for a folder. */
export function* flush(path: string | Buffer): Steps {
  const fd = yield* unless(['EISDIR', 'EACCES'], call<number>('open', path, 'r'));
  if (fd === undefined) return;
  try {
    yield* unless(['EINVAL', 'EPERM'], call('fsync', fd));
  } finally {
    yield* call('close', fd);
  }
}

/** Has `make` build a file or folder beside `path`, then puts it there in one step. */
export function* replace(path: string, make: (temporary: string) => Steps): Steps {
  const temporary = join(dirname(path), `.${randomBytes(8).toString('hex')}.tmp`);
  try {
    yield* make(temporary);
    yield* call('rename', temporary, path);
  } catch (error) {
    yield* unless(['ENOTDIR', 'EACCES'], call('rm', temporary, { recursive: true, force: true }));
    throw error;
  }
  yield* flush(dirname(path));
}

export function pathOf(path: string | URL): string {
  return path instanceof URL ? fileURLToPath(path) : path;
}
