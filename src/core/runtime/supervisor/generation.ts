import { mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Compiler, type Loader } from '../loader/compiler.js';
import type { StoppedEsbuilds } from '../loader/esbuild.js';
import type { LogSetup } from '../log/types.js';
import type { Settings } from '../settings.js';
import { BlockingPool } from './blocking-pool.js';
import type { TempFolder } from './temp-folder.js';

/** One version of the user's code. Node cannot unload a module, so each has threads of its own. */
export class Generation {
  readonly loader: Loader;
  readonly blocking: BlockingPool;
  #directory: string | undefined;

  constructor(
    readonly number: number,
    tempFolder: TempFolder,
    settings: Settings,
    log: LogSetup,
    loader: Loader | undefined,
    stopped: StoppedEsbuilds,
  ) {
    this.loader =
      loader ??
      new Compiler(() => {
        this.#directory ??= mkdirSync(join(tempFolder.path, `code-${number}`), { recursive: true });
        return this.#directory as string;
      }, stopped);
    this.blocking = new BlockingPool(this.loader, settings, log);
  }

  async close(): Promise<void> {
    await Promise.all([this.blocking.close(), this.loader.close()]);
    if (this.#directory) await rm(this.#directory, { recursive: true, force: true });
  }
}
