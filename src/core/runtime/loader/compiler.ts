import { createHash } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Esbuild, type StoppedEsbuilds } from './esbuild.js';
import { isInstalled, linkModule, needsNoFile, readModule, type Transpiled } from './module.js';

export interface Loaded {
  /** The URL to import. */
  module: string;
  /** The URL of the file that the user wrote. */
  source: string;
}

/** Turns what a user names into a module that any thread can import. */
export interface Loader {
  load(specifier: string, from: string): Promise<Loaded>;
  /** The user's files that were read so far. */
  files(): string[];
  close(): Promise<void>;
}

/**
 * Compiles each of the user's files once, for all threads, into a module of its own in `directory`.
 * Modules stay apart, so two verticles on a thread share what they both import, as in plain Node.
 */
export class Compiler implements Loader {
  readonly #esbuild: Esbuild;
  readonly #transpiled = new Map<string, Promise<Transpiled | undefined>>();
  /** Each written file, with the files that it imports. */
  readonly #linked = new Map<string, Promise<string[]>>();
  readonly #read = new Set<string>();

  constructor(
    private readonly directory: () => string,
    stopped?: StoppedEsbuilds,
  ) {
    this.#esbuild = new Esbuild(stopped);
  }

  load(specifier: string, from: string): Promise<Loaded> {
    return this.#esbuild.using(async () => {
      if (needsNoFile(specifier)) return { module: specifier, source: specifier };
      const file = await this.#esbuild.resolve(specifier, fileURLToPath(from));
      try {
        await this.#linkAll(file, new Set());
      } catch (error) {
        // So that a mended file is read again.
        this.#transpiled.clear();
        this.#linked.clear();
        throw error;
      }
      return { module: await this.#moduleOf(file), source: pathToFileURL(file).href };
    });
  }

  files(): string[] {
    return [...this.#read];
  }

  close(): Promise<void> {
    return this.#esbuild.close();
  }

  async #linkAll(file: string, seen: Set<string>): Promise<void> {
    if (seen.has(file)) return;
    seen.add(file);
    const imported = await once(this.#linked, file, () => this.#link(file));
    await Promise.all(imported.map((next) => this.#linkAll(next, seen)));
  }

  /** Writes the file with each import pointing straight at its module. */
  async #link(file: string): Promise<string[]> {
    const transpiled = await this.#transpile(file);
    if (!transpiled) return [];
    const imported: string[] = [];
    const source = JSON.stringify(pathToFileURL(file).href);
    const code = await linkModule(transpiled, source, async (specifier, hasAttributes) => {
      const target = await this.#esbuild.resolve(specifier, file);
      if (!hasAttributes) {
        imported.push(target);
        return this.#moduleOf(target);
      }
      this.#read.add(target);
      if (!isInstalled(target)) await this.#esbuild.checkEncoding(target);
      return pathToFileURL(target).href;
    });
    await writeFile(this.#outputOf(file), code);
    return imported;
  }

  /** Gives nothing for a file that Node runs as it is: a package, the toolkit, or CommonJS. */
  #transpile(file: string): Promise<Transpiled | undefined> {
    return once(this.#transpiled, file, async () => {
      if (isInstalled(file)) return undefined;
      this.#read.add(file);
      return readModule(this.#esbuild, file);
    });
  }

  async #moduleOf(file: string): Promise<string> {
    return pathToFileURL((await this.#transpile(file)) ? this.#outputOf(file) : file).href;
  }

  #outputOf(file: string): string {
    const hash = createHash('sha256').update(file).digest('hex').slice(0, 16);
    return join(this.directory(), `${basename(file)}.${hash}.mjs`);
  }
}

function once<T>(cache: Map<string, T>, key: string, make: () => T): T {
  if (!cache.has(key)) cache.set(key, make());
  return cache.get(key) as T;
}
