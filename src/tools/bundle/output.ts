import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { VerticleError } from '../../base/errors/index.js';
import { MANIFEST, type Manifest, readManifest } from './manifest.js';
import { CODE, contains, FILES, PACKAGES, shown } from './paths.js';

/** A bundle's folder. Nothing is written before `write`, so a failed build leaves the last whole. */
export class Output {
  readonly previous: Manifest | undefined;
  readonly #entries = new Map<string, { text: string } | { file: string }>();

  constructor(readonly folder: string) {
    const stats = statSync(folder, { throwIfNoEntry: false });
    if (existsSync(join(folder, MANIFEST))) this.previous = readManifest(folder);
    else if (stats && (!stats.isDirectory() || readdirSync(folder).some((n) => n !== '.git'))) {
      const message = `${shown(folder)} is there, and is no bundle. Choose a new or empty folder for --out.`;
      throw new VerticleError('OUTPUT_TAKEN', message);
    }
  }

  set(path: string, text: string): void {
    this.#entries.set(path, { text });
  }

  copy(path: string, file: string): void {
    this.#entries.set(path, { file });
  }

  /** The manifest comes last, so that a reload finds one build or the other. Gives the size in bytes. */
  write(manifest: Manifest, folders: string[]): number {
    this.set(MANIFEST, `${JSON.stringify(manifest, null, 2)}\n`);
    for (const path of folders) mkdirSync(join(this.folder, path), { recursive: true });
    let size = 0;
    for (const [path, entry] of this.#entries) {
      const content = 'text' in entry ? Buffer.from(entry.text) : readFileSync(entry.file);
      const isProgram = 'file' in entry && (statSync(entry.file).mode & 0o100) !== 0;
      this.#replace(join(this.folder, path), content, isProgram ? 0o755 : 0o644);
      size += content.length;
    }
    if (this.previous) this.#removeStale(this.previous, manifest);
    return size;
  }

  /** By renaming, because a running process may have the old file open or mapped. */
  #replace(file: string, content: Buffer, mode: number): void {
    if (!existsSync(file)) {
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, content, { mode });
    } else if (!readFileSync(file).equals(content)) {
      writeFileSync(`${file}.tmp`, content, { mode });
      renameSync(`${file}.tmp`, file);
    }
  }

  /** Only what an earlier build wrote: the service may keep its own data in here. */
  #removeStale(previous: Manifest, { builds }: Manifest): void {
    const remove = (path: string, below: string): void => {
      const file = join(this.folder, path);
      if (contains(join(this.folder, below), file)) rmSync(file, { recursive: true, force: true });
    };
    for (const path of previous.files) if (!this.#entries.has(path)) remove(path, FILES);
    for (const name of previous.builds) if (!builds.includes(name)) remove(`${CODE}/${name}`, CODE);
    /** Gives whether anything in the folder is left. */
    const prune = (folder: string): boolean => {
      let left = false;
      for (const entry of readdirSync(join(this.folder, folder), { withFileTypes: true })) {
        const path = `${folder}/${entry.name}`;
        if (entry.isDirectory() ? prune(path) : this.#entries.has(path)) left = true;
        else remove(path, PACKAGES);
      }
      return left;
    };
    prune(PACKAGES);
  }
}
