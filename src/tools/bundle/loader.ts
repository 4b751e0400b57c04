import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { VerticleError } from '../../base/errors/index.js';
import { type Loaded, type Loader, needsNoFile } from '../../core/runtime/index.js';
import { MANIFEST, type Manifest, readManifest } from './manifest.js';
import { CODE, isPath, slashed, TOOLKIT_NAME } from './paths.js';

/** Finds modules that were compiled ahead. Each generation reads the manifest anew. */
export class BundleLoader implements Loader {
  /** Before a name, it stands for the main file, wherever a later build has put that. */
  static readonly MAIN = 'bundle:/';
  #manifest: Manifest | undefined;

  constructor(
    private readonly folder: string,
    /** The digest of the toolkit that this process has loaded. */
    private readonly toolkit: string,
  ) {}

  async load(specifier: string, from: string): Promise<Loaded> {
    if (needsNoFile(specifier)) return { module: specifier, source: specifier };
    const manifest = this.#read();
    const { modules, builds } = manifest;
    for (const file of variantsOf(this.#pathOf(specifier, from, manifest))) {
      const source = pathToFileURL(file).href;
      const key = slashed(relative(this.folder, file));
      if (Object.hasOwn(modules, key)) {
        const module = join(this.folder, CODE, `${builds[0]}`, `${modules[key]}`);
        return { module: pathToFileURL(module).href, source };
      }
      if (/\.[cm]?js$/.test(file) && statSync(file, { throwIfNoEntry: false })?.isFile()) {
        return { module: source, source };
      }
    }
    throw notBundled(specifier);
  }

  files(): string[] {
    return [join(this.folder, MANIFEST)];
  }

  async close(): Promise<void> {}

  #read(): Manifest {
    this.#manifest ??= readManifest(this.folder);
    if (this.#manifest.toolkit === this.toolkit) return this.#manifest;
    const message = 'The bundle now holds another version of Verticle. Restart the process.';
    throw new VerticleError('BUNDLE_INVALID', message);
  }

  #pathOf(specifier: string, from: string, { main, names }: Manifest): string {
    if (specifier.startsWith(BundleLoader.MAIN)) return join(this.folder, main);
    if (specifier.startsWith('file:')) return fileURLToPath(specifier);
    if (isPath(specifier)) return resolve(fileURLToPath(new URL('.', from)), specifier);
    if (Object.hasOwn(names, specifier)) return join(this.folder, `${names[specifier]}`);
    try {
      if (TOOLKIT_NAME.test(specifier)) return fileURLToPath(import.meta.resolve(specifier));
      return createRequire(join(this.folder, MANIFEST)).resolve(specifier);
    } catch {
      throw notBundled(specifier);
    }
  }
}

/** The files that a path may mean, as the compiler would try them. */
function variantsOf(path: string): string[] {
  const endings = ['.ts', '.tsx', '.js', '.jsx'];
  return [
    path,
    ...['.$1ts', '.$1tsx'].map((ending) => path.replace(/\.(m?)jsx?$/, ending)),
    ...endings.map((ending) => path + ending),
    ...endings.map((ending) => join(path, `index${ending}`)),
  ];
}

function notBundled(specifier: string): VerticleError {
  const message = `${specifier} is not in this bundle. Name it with --include, and bundle again.`;
  return new VerticleError('MODULE_NOT_FOUND', message);
}
