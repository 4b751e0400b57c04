import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A runtime's temporary folder, which only its user can open. It is made on first use. */
export class TempFolder {
  #path: string | undefined;

  get path(): string {
    this.#path ??= realpathSync(mkdtempSync(join(tmpdir(), 'verticle-')));
    return this.#path;
  }

  remove(): void {
    if (this.#path) rmSync(this.#path, { recursive: true, force: true, maxRetries: 2 });
  }
}
