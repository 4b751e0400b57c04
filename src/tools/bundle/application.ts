import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import { VerticleError } from '../../base/errors/index.js';
import {
  type Esbuild,
  isInstalled,
  needsNoFile,
  readModule,
  type Transpiled,
} from '../../core/runtime/index.js';
import { contains, isPath, SCRIPT, shown, TOOLKIT_NAME, TYPESCRIPT } from './paths.js';
import { referencesOf } from './references.js';
import { reasonToWithhold } from './secrets.js';

const SKIPPED = /^(?:node_modules|\.git\w*|\.DS_Store)$/;

export interface Module extends Transpiled {
  /** The file that each static import leads to. */
  targets: Map<string, string>;
}

/** All that the user's code needs, found by following what it names. Paths are absolute. */
export class Application {
  readonly modules = new Map<string, Module>();
  /** Copied as they are. */
  readonly files = new Set<string>();
  readonly folders = new Set<string>();
  /** Files of packages and of the toolkit. */
  readonly installed = new Set<string>();
  readonly names = new Map<string, string>();
  /** What is served from the working directory, by the path as it was written. */
  readonly served = new Map<string, string>();
  readonly warnings = new Set<string>();
  readonly #seen = new Set<string>();
  readonly #withheld = new Map<string, string>();

  constructor(
    private readonly esbuild: Esbuild,
    readonly main: string,
    private readonly out: string,
  ) {}

  async collect(includes: string[]): Promise<void> {
    await this.#addCode(this.main);
    for (const name of includes) {
      const path = resolve(name);
      if (!existsSync(path)) await this.#addNamed(name, process.cwd() + sep);
      else if (statSync(path).isDirectory()) await this.#addFolder(path, path, true);
      else await this.#addFile(path, true);
    }
    for (const [path, reason] of this.#withheld) {
      if (this.files.has(path) || this.modules.has(path) || this.folders.has(path)) continue;
      this.warnings.add(
        `Left out ${shown(path)}, as ${reason}. To ship it, name it with --include.`,
      );
    }
  }

  async #addCode(file: string): Promise<void> {
    if (this.#seen.has(file)) return;
    this.#seen.add(file);
    if (isInstalled(file)) return void this.installed.add(file);
    const transpiled = await readModule(this.esbuild, file);
    if (!transpiled) {
      this.files.add(file);
      if (SCRIPT.test(file)) await this.#follow(file, readFileSync(file, 'utf8'));
      return;
    }
    const targets = new Map<string, string>();
    for (const { n: specifier, d, a } of transpiled.imports) {
      if (d !== -1 || specifier === undefined || needsNoFile(specifier)) continue;
      const target = await this.esbuild.resolve(specifier, file);
      targets.set(specifier, target);
      if (a >= 0 && !isInstalled(target)) {
        await this.esbuild.checkEncoding(target);
        this.files.add(target);
      } else await this.#addCode(target);
    }
    this.modules.set(file, { ...transpiled, targets });
    if (SCRIPT.test(file)) await this.#follow(file, transpiled.code);
  }

  async #follow(file: string, code: string): Promise<void> {
    const references = referencesOf(code);
    const warn = (text: string): void => void this.warnings.add(`${shown(file)} ${text}`);
    const missing = (name: string): void => warn(`names ${name}, which is not there.`);
    const isModule = this.modules.has(file);

    for (const name of references.deployed) {
      // A path starts at the verticle's file, which a helper module is not.
      if ((await this.#tryNamed(name, file)) || (await this.#tryNamed(name, this.main))) continue;
      if (isPath(name)) await this.#addNamed(name, file);
      else missing(name);
    }
    for (const name of references.imported) {
      const path = resolve(dirname(file), name);
      if (isPath(name) && !/\.json$/.test(name) && !SCRIPT.test(name) && isFile(path)) {
        await this.#addAsset(path, file);
      } else if (!(await this.#tryNamed(name, file))) missing(name);
    }
    for (const name of references.required) {
      if (!(await this.#addRequired(name, file))) missing(name);
    }
    for (const name of references.beside) {
      const path = resolve(dirname(file), name);
      if (existsSync(path)) await this.#addAsset(path, file);
      else if (!SCRIPT.test(name) || !(await this.#tryNamed(name, file))) missing(name);
    }
    for (const name of references.guessed) {
      const path = resolve(dirname(file), name);
      if (SCRIPT.test(name)) await this.#tryNamed(name, file).catch(() => undefined);
      else if (existsSync(path) && !this.#seen.has(path)) await this.#addAsset(path, file);
    }
    for (const name of [...references.served, ...references.read]) {
      if (name.startsWith('/')) continue;
      const path = [resolve(name), resolve(dirname(this.main), name)].find(existsSync);
      if (path && isModule && references.served.includes(name)) {
        await this.#addAsset(path, file);
        this.served.set(name, path);
      } else {
        warn(
          `reads ${name} from the working directory. To ship it, use new URL(…, import.meta.url).`,
        );
      }
    }
    for (const line of references.computed) {
      warn(`works out a path as it runs. Name what it needs with --include:\n  ${line}`);
    }
  }

  async #addNamed(name: string, from: string): Promise<void> {
    if (needsNoFile(name)) return;
    const target = await this.esbuild.resolve(name, from);
    if (!isPath(name)) this.names.set(name, target);
    await this.#addCode(target);
  }

  /** Whether the name leads to a module. A fault within that module is still thrown. */
  async #tryNamed(name: string, from: string): Promise<boolean> {
    const found = needsNoFile(name) || (await this.esbuild.resolve(name, from).catch(() => false));
    if (found) await this.#addNamed(name, from);
    return Boolean(found);
  }

  /** Node's own `require` loads these, so they must be there as files. */
  async #addRequired(name: string, from: string): Promise<boolean> {
    if (needsNoFile(name) || TOOLKIT_NAME.test(name)) return this.#tryNamed(name, from);
    let target: string;
    try {
      target = createRequire(from).resolve(name);
    } catch {
      return false;
    }
    if (!isInstalled(target)) this.files.add(target);
    await this.#addCode(target);
    return true;
  }

  async #addAsset(path: string, from: string): Promise<void> {
    const isFolder = statSync(path).isDirectory();
    const reason =
      isFolder && [from, this.main].some((code) => contains(path, code))
        ? 'it holds your sources'
        : reasonToWithhold(path);
    if (reason) this.#withheld.set(path, reason);
    else if (isFolder) await this.#addFolder(path, path, false);
    else await this.#addFile(path, true);
  }

  /** A JavaScript file may be for a browser or for a thread, so it goes both ways if it can. */
  async #addFile(path: string, mayRun: boolean): Promise<void> {
    if (TYPESCRIPT.test(path)) {
      if (!mayRun) this.#withheld.set(path, 'it is a source file');
      else if (!/\.d\.[cm]?ts$/.test(path)) await this.#addCode(path);
      return;
    }
    this.files.add(path);
    if (!mayRun || !SCRIPT.test(path)) return;
    await this.#addCode(path).catch((error) => {
      if (!(error instanceof VerticleError)) throw error;
      this.warnings.add(`${shown(path)} is copied, but cannot run on the server: ${error.message}`);
    });
  }

  async #addFolder(folder: string, top: string, mayRun: boolean): Promise<void> {
    this.folders.add(folder);
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (path === this.out || SKIPPED.test(entry.name)) continue;
      const reason = (entry.isSymbolicLink() && faultOfLink(path, top)) || reasonToWithhold(path);
      if (reason) this.#withheld.set(path, reason);
      else if (statSync(path).isDirectory()) await this.#addFolder(path, top, mayRun);
      else if (isFile(path)) await this.#addFile(path, mayRun);
    }
  }
}

function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}

function faultOfLink(link: string, top: string): string | undefined {
  if (!existsSync(link)) return 'it links to nothing';
  const target = realpathSync(link);
  if (!contains(realpathSync(top), target)) return 'it links out of its folder';
  if (contains(target, realpathSync(dirname(link)))) return 'it links to a folder above it';
  return reasonToWithhold(target);
}
