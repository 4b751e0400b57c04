import { createHash } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { createRequire, isBuiltin } from 'node:module';
import { basename, join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type * as Lexer from 'es-module-lexer';
import { VerticleError } from '../../errors/index.js';
import { Esbuild } from './esbuild.js';
import { prologue, SOURCE_IMPORT, SOURCE_META } from './prologue.js';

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

interface Transpiled {
  code: string;
  imports: readonly Lexer.ImportSpecifier[];
}

const TOOLKIT = fileURLToPath(new URL('../../', import.meta.url));
const TYPESCRIPT = /\.(?:m?ts|[jt]sx)$/;
const lexer: typeof Lexer = createRequire(import.meta.url)('es-module-lexer');

/**
 * Compiles each of the user's files once, for all threads, into a module of its own in `directory`.
 * Modules stay apart, so two verticles on a thread share what they both import, as in plain Node.
 */
export class Compiler implements Loader {
  readonly #esbuild = new Esbuild();
  readonly #transpiled = new Map<string, Promise<Transpiled | undefined>>();
  /** Each written file, with the files that it imports. */
  readonly #linked = new Map<string, Promise<string[]>>();
  readonly #read = new Set<string>();

  constructor(private readonly directory: () => string) {}

  load(specifier: string, from: string): Promise<Loaded> {
    return this.#esbuild.using(async () => {
      if (isBuiltin(specifier) || specifier.startsWith('data:')) {
        return { module: specifier, source: specifier };
      }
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
    const edits = await Promise.all(
      transpiled.imports.map(async (entry): Promise<[number, number, string]> => {
        // These two keep their length, so that the source map's columns hold.
        if (entry.d === -2) return [entry.s, entry.e, SOURCE_META];
        if (entry.d >= 0) return [entry.ss, entry.ss + SOURCE_IMPORT.length, SOURCE_IMPORT];
        const specifier = entry.n as string;
        if (isBuiltin(specifier) || specifier.startsWith('data:')) return [0, 0, ''];
        const target = await this.#esbuild.resolve(specifier, file);
        const hasAttributes = entry.a >= 0;
        if (hasAttributes) this.#read.add(target);
        else imported.push(target);
        const url = hasAttributes ? pathToFileURL(target).href : await this.#moduleOf(target);
        return [entry.s - 1, entry.e + 1, JSON.stringify(url)];
      }),
    );
    let { code } = transpiled;
    for (const [start, end, text] of edits.sort((a, b) => b[0] - a[0])) {
      code = code.slice(0, start) + text + code.slice(end);
    }
    await writeFile(this.#outputOf(file), prologue(file) + code.replace(/^#!.*/, ''));
    return imported;
  }

  /** Gives nothing for a file that Node runs as it is: a package, the toolkit, or CommonJS. */
  #transpile(file: string): Promise<Transpiled | undefined> {
    return once(this.#transpiled, file, async () => {
      const installed = file.includes(`${sep}node_modules${sep}`) || file.startsWith(TOOLKIT);
      if (installed && !TYPESCRIPT.test(file)) return undefined;
      this.#read.add(file);
      if (file.endsWith('.cts')) {
        throw new VerticleError('COMPILE_FAILED', `${file} is CommonJS. Rename it to .ts.`);
      }
      if (!TYPESCRIPT.test(file) && !/\.(?:m?js|json)$/.test(file)) return undefined;
      const code = await this.#esbuild.transpile(file);
      await lexer.init;
      const [imports, , , isModule] = lexer.parse(code, file);
      return isModule || !file.endsWith('.js') ? { code, imports } : undefined;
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
