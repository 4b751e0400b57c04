import type { EventEmitter } from 'node:events';
import { closeSync, constants, openSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { invalidArgument, optionsCheck } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { modeOf, type Permissions } from './permissions.js';

export interface OpenFileOptions {
  /** Node's flags, and `c+`: read and write, create if missing, keep the content. Default `r`. */
  flags?: 'r' | 'r+' | 'c+' | `${'w' | 'a'}${'' | 'x'}${'' | '+'}`;
  /** Of a file that it creates, less the umask. Default `rw-rw-rw-`. */
  permissions?: Permissions;
  /** Each write ends only once it is on the disk. Default false. */
  flushEachWrite?: boolean;
}

const checkOptions = optionsCheck<OpenFileOptions>('openFile', {
  flags: true,
  permissions: true,
  flushEachWrite: true,
});

export interface OpenSyncFile {
  /** For Node's `readSync`, `writeSync` and `fsyncSync`. It is -1 once closed. */
  readonly fd: number;
  close(): void;
}

function argumentsOf(ctx: AnyContext, options: OpenFileOptions): [flags: number, mode: number] {
  checkOptions(options, ctx);
  const { flags = 'r', permissions = 0o666, flushEachWrite } = options;
  const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_DSYNC } = constants;
  if (!/^(r\+?|c\+|[wa]x?\+?)$/.test(flags)) {
    throw invalidArgument(`flags is r, r+, c+, or w or a with an optional x and +, not ${flags}.`);
  }
  if (flushEachWrite && !O_DSYNC) throw invalidArgument('This system has no flushEachWrite.');
  const kinds = { r: 0, c: O_CREAT, w: O_CREAT | O_TRUNC, a: O_CREAT | O_APPEND };
  const access = flags.endsWith('+') ? O_RDWR : flags === 'r' ? O_RDONLY : O_WRONLY;
  const extras = (flags.includes('x') ? O_EXCL : 0) | (flushEachWrite ? O_DSYNC : 0);
  return [kinds[flags[0] as keyof typeof kinds] | access | extras, modeOf(permissions)];
}

/** Node's `FileHandle`, which closes with the verticle. */
export async function openFile(
  ctx: AnyContext,
  path: string | URL,
  options: OpenFileOptions = {},
): Promise<FileHandle> {
  const file = await open(path, ...argumentsOf(ctx, options));
  const disown = ctx.own({ name: `file ${path}`, close: () => file.close() });
  (file as FileHandle & EventEmitter).once('close', disown);
  return file;
}

/** A descriptor that closes with the verticle. */
export function openFileSync(
  ctx: AnyContext,
  path: string | URL,
  options: OpenFileOptions = {},
): OpenSyncFile {
  let disown: (() => void) | undefined;
  const file = {
    fd: openSync(path, ...argumentsOf(ctx, options)),
    close(): void {
      const { fd } = file;
      // The system gives the number to the next file, so it must not be used again.
      file.fd = -1;
      disown?.();
      if (fd >= 0) closeSync(fd);
    },
  };
  disown = ctx.own({ name: `file ${path}`, close: file.close });
  return file;
}
