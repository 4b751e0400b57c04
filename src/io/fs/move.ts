import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { optionsCheck, VerticleError } from '../../base/errors/index.js';
import {
  call,
  entriesOf,
  flush,
  pathOf,
  replace,
  run,
  runSync,
  type Steps,
  statIfThere,
} from './steps.js';

export interface MoveOptions {
  /** Replaces a file, or an empty folder, that is in the way. Default false. */
  overwrite?: boolean;
}

const checkOptions = optionsCheck<MoveOptions>('move', { overwrite: true });

const FAITHFUL = { recursive: true, preserveTimestamps: true, verbatimSymlinks: true };

function* flushTree(path: string | Buffer, stats: Stats): Steps {
  if (stats.isSymbolicLink()) return;
  if (stats.isDirectory()) for (const entry of yield* entriesOf(path)) yield* flushTree(...entry);
  yield* flush(path);
}

function* moving(source: string | URL, target: string | URL, options: MoveOptions = {}): Steps {
  checkOptions(options);
  const [from, to] = [pathOf(source), pathOf(target)];
  if (!options.overwrite && (yield* statIfThere('lstat', to))) {
    throw new VerticleError('EEXIST', `Cannot move to ${to}, which exists. Set overwrite: true.`);
  }
  try {
    return yield* call('rename', from, to);
  } catch (error) {
    if (Object(error).code !== 'EXDEV') throw error;
  }
  // `cp` would make a missing folder, which a move on one device does not.
  yield* call('stat', dirname(to));
  yield* replace(to, function* (temporary) {
    yield* call('cp', from, temporary, FAITHFUL);
    yield* flushTree(temporary, yield* call<Stats>('lstat', temporary));
  });
  yield* call('rm', from, { recursive: true });
}

/** Moves a file, link or folder. Across devices, the source goes only once its copy is on the disk. */
export function move(from: string | URL, to: string | URL, options?: MoveOptions): Promise<void> {
  return run(moving(from, to, options));
}

export function moveSync(from: string | URL, to: string | URL, options?: MoveOptions): void {
  runSync(moving(from, to, options));
}

/** Follows links. When it cannot tell, as in a folder that is closed to it, it fails. */
export async function exists(path: string | URL): Promise<boolean> {
  return (await run(statIfThere('stat', pathOf(path)))) !== undefined;
}

export function existsSync(path: string | URL): boolean {
  return runSync(statIfThere('stat', pathOf(path))) !== undefined;
}
