import type { Stats } from 'node:fs';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { call, entriesOf, pathOf, run, runSync, type Steps } from './steps.js';

/** Text such as `rwxr-x---`, or a mode such as `0o750`. */
export type Permissions = string | number;

export interface ChmodOptions {
  /** Also changes all that a folder holds. Symbolic links in it are not followed. Default false. */
  recursive?: boolean;
  /** For folders. Default: the same as for files. */
  folders?: Permissions;
}

const checkOptions = optionsCheck<ChmodOptions>('chmod', { recursive: true, folders: true });

const LETTERS = 'rwxrwxrwx';

/** The number that Node's `mode` options take. */
export function modeOf(permissions: Permissions): number {
  if (typeof permissions === 'number') return checkInteger('A mode', permissions, 0, 0o7777);
  if (typeof permissions !== 'string' || !/^([r-][w-][x-]){3}$/.test(permissions)) {
    throw invalidArgument(`Permissions look like rwxr-x---, but these are "${permissions}".`);
  }
  return [...permissions].reduce((mode, letter) => mode * 2 + Number(letter !== '-'), 0);
}

/** The text for a `mode`, such as that of `stat`. */
export function permissionsOf(mode: number): string {
  return [...LETTERS].map((letter, at) => (mode & (0o400 >> at) ? letter : '-')).join('');
}

function* change(path: string | URL, files: Permissions, options: ChmodOptions = {}): Steps {
  checkOptions(options);
  const fileMode = modeOf(files);
  const folderMode = modeOf(options.folders ?? files);
  function* visit(entry: string | Buffer, stats: Stats): Steps {
    if (stats.isSymbolicLink()) return;
    if (stats.isDirectory() && options.recursive) {
      // Neither the old permissions nor the new need let the owner in.
      yield* call('chmod', entry, folderMode | 0o500);
      for (const child of yield* entriesOf(entry)) yield* visit(...child);
    }
    yield* call('chmod', entry, stats.isDirectory() ? folderMode : fileMode);
  }
  yield* visit(pathOf(path), yield* call<Stats>('stat', path));
}

export function chmod(
  path: string | URL,
  permissions: Permissions,
  options?: ChmodOptions,
): Promise<void> {
  return run(change(path, permissions, options));
}

export function chmodSync(
  path: string | URL,
  permissions: Permissions,
  options?: ChmodOptions,
): void {
  runSync(change(path, permissions, options));
}
