import { mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Compiler, type Loader } from '../loader/compiler.js';
import type { StoppedEsbuilds } from '../loader/esbuild.js';
import type { LogSetup } from '../log/types.js';
import type { Settings } from '../settings.js';
import type { RuntimeOptions } from '../types.js';
import { BlockingPool } from './blocking-pool.js';
import type { TempFolder } from './temp-folder.js';

export interface GenerationNeeds {
  readonly tempFolder: TempFolder;
  readonly settings: Settings;
  readonly logSetup: LogSetup;
  readonly options: RuntimeOptions;
}

/** One version of the user's code. Node cannot unload a module, so each has threads of its own. */
export class Generation {
  readonly loader: Loader;
  readonly blocking: BlockingPool;
  #directory: string | undefined;

  constructor(
    readonly number: number,
    { tempFolder, settings, logSetup, options }: GenerationNeeds,
    stopped: StoppedEsbuilds,
  ) {
    this.loader =
      options.createLoader?.() ??
      new Compiler(() => {
        this.#directory ??= mkdirSync(join(tempFolder.path, `code-${number}`), { recursive: true });
        return this.#directory as string;
      }, stopped);
    this.blocking = new BlockingPool(this.loader, settings, logSetup);
  }

  async close(): Promise<void> {
    await Promise.all([this.blocking.close(), this.loader.close()]);
    if (this.#directory) await rm(this.#directory, { recursive: true, force: true });
  }
}
