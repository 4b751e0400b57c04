import { dirname, resolve } from 'node:path';
import { optionsCheck } from '../../base/errors/index.js';
import { modeOf, type Permissions } from './permissions.js';
import { call, pathOf, replace, run, runSync, type Steps, statIfThere, unless } from './steps.js';

export interface WriteAtomicOptions {
  /** Default: those of the file that it replaces, or those of any new file. */
  permissions?: Permissions;
  /** Of text. Default `utf8`. */
  encoding?: BufferEncoding;
}

const checkOptions = optionsCheck<WriteAtomicOptions>('writeAtomic', {
  permissions: true,
  encoding: true,
});

/** Where a write to `path` would go, even through a link to a file that is not there yet. */
function* targetOf(path: string): Steps<string> {
  const link = yield* unless(['EINVAL', 'ENOENT'], call<string>('readlink', path));
  if (link === undefined) return path;
  return yield* targetOf(resolve(yield* call<string>('realpath', dirname(path)), link));
}

function* writing(
  path: string | URL,
  data: string | Uint8Array,
  options: WriteAtomicOptions = {},
): Steps {
  checkOptions(options);
  const { permissions, encoding = 'utf8' } = options;
  // First, because it is what fails on a loop of links.
  const old = yield* statIfThere('stat', pathOf(path));
  const mode = permissions === undefined ? old && old.mode & 0o7777 : modeOf(permissions);
  yield* replace(yield* targetOf(pathOf(path)), function* (temporary) {
    const fd = yield* call<number>('open', temporary, 'wx', mode === undefined ? 0o666 : 0o600);
    try {
      yield* call('writeFile', fd, data, encoding);
      if (old) yield* unless(['EPERM', 'EINVAL'], call('fchown', fd, old.uid, old.gid));
      if (mode !== undefined) yield* call('fchmod', fd, mode);
      yield* call('fsync', fd);
    } finally {
      yield* call('close', fd);
    }
  });
}

/**
 * Writes a file so that a reader, or the disk after a crash, has the old content or the new.
 *
 * @example
 * ```ts
 * import { writeAtomic } from 'verticle/fs';
 * await writeAtomic('state.json', '{}', { permissions: 'rw-------' });
 * ```
 */
export function writeAtomic(
  path: string | URL,
  data: string | Uint8Array,
  options?: WriteAtomicOptions,
): Promise<void> {
  return run(writing(path, data, options));
}

export function writeAtomicSync(
  path: string | URL,
  data: string | Uint8Array,
  options?: WriteAtomicOptions,
): void {
  runSync(writing(path, data, options));
}
