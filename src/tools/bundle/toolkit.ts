import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { digestOf } from './modules.js';
import type { Output } from './output.js';
import { filesIn, findPackage, type Packages, readPackageJson } from './packages.js';
import { contains, PACKAGES, packageNameOf, slashed } from './paths.js';

const DIST = resolve(fileURLToPath(new URL('../../', import.meta.url)));
const ROOT = dirname(DIST);
const PLACE = `${PACKAGES}/verticle`;
const COMPILER = ['esbuild', 'es-module-lexer'];
/** Hundreds of small modules, which each thread would load one by one. */
const WORTH_JOINING = ['kysely', 'zod'];

/** Imports, requires and URLs, as scripts/compile.js writes them. */
const NAMED = /(?:\bfrom |\bimport ?\(?|\.href\)\()["']([^"'\n]+)["']/g;
const BY_URL = /new URL\(\s*"(\.[^"\n]+\.js)",\s*new URL\("([^"\n]+)", import\.meta\.url\)/g;

export const isToolkit = (file: string): boolean => contains(DIST, file) || dirname(file) === ROOT;
export const placeInToolkit = (file: string): string => `${PLACE}/${slashed(relative(ROOT, file))}`;

/**
 * Adds the folders of the toolkit that `entries` can reach, and the libraries of those.
 * Gives a digest of the whole toolkit.
 */
export function addToolkit(
  entries: string[],
  project: string,
  packages: Packages,
  output: Output,
): string {
  const { type, exports, version, ...json } = readPackageJson(ROOT);
  const libraries = {
    ...json.dependencies,
    ...json.optionalDependencies,
    ...json.peerDependencies,
  };
  const reached = new Set([...entries, ...[...packages.plugins].flatMap(entriesUsedBy)]);
  for (const file of reached) {
    if (!file.endsWith('.js') || file.includes(`${sep}assets${sep}`, DIST.length)) continue;
    const code = readFileSync(file, 'utf8');
    for (const [, path, base] of code.matchAll(BY_URL)) {
      const named = fileURLToPath(new URL(`${path}`, new URL(`${base}`, pathToFileURL(file))));
      if (existsSync(named)) reached.add(named);
    }
    for (const [, specifier = ''] of code.matchAll(NAMED)) {
      const [path, name] = [join(dirname(file), specifier), packageNameOf(specifier)];
      if (specifier.startsWith('.') && existsSync(path)) reached.add(path);
      if (!Object.hasOwn(libraries, name) || COMPILER.includes(name)) continue;
      const folder = findPackage(name, ROOT) ?? findPackage(name, project);
      if (folder) packages.provide(name, folder, PLACE);
    }
  }

  const folderOf = (file: string): string => relative(DIST, file).split(sep, 2).join();
  const folders = new Set([...reached].map(folderOf));
  const files = [...filesIn(DIST)].sort();
  for (const file of files) {
    if (folders.has(folderOf(file))) output.copy(placeInToolkit(file), file);
  }
  output.set(`${PLACE}/package.json`, JSON.stringify({ name: 'verticle', version, type, exports }));
  return digestOf(...files.map((file) => readFileSync(file)));
}

function entriesUsedBy(plugin: string): string[] {
  const subpaths = readPackageJson(ROOT).exports as object;
  return [...filesIn(plugin)]
    .filter((file) => /\.[cm]?js$/.test(file))
    .flatMap((file) => [...readFileSync(file, 'utf8').matchAll(/['"]verticle(\/\w+)?['"]/g)])
    .filter(([, subpath = '']) => `.${subpath}` in subpaths)
    .map(([, subpath = '']) => fileURLToPath(import.meta.resolve(`verticle${subpath}`)));
}

/** Replaces each entry of those libraries with one that has its modules joined, and still shared. */
export async function joinLibraries(packages: Packages, output: Output): Promise<void> {
  for (const [place, folder] of packages.placed) {
    if (!WORTH_JOINING.some((name) => findPackage(name, ROOT) === folder)) continue;
    const targets = Object.values(readPackageJson(folder).exports as { import?: string }[]);
    const { outputFiles } = await build({
      absWorkingDir: folder,
      entryPoints: targets.flatMap(({ import: path }) => (path && !path.includes('*') ? path : [])),
      outbase: '.',
      outdir: '.',
      chunkNames: `${dirname((targets.find((target) => target.import) as { import: string }).import)}/chunk-[hash]`,
      allowOverwrite: true,
      bundle: true,
      splitting: true,
      ignoreAnnotations: true,
      format: 'esm',
      platform: 'node',
      tsconfigRaw: {},
      write: false,
      logLevel: 'silent',
    });
    for (const { path, text } of outputFiles) {
      output.set(`${place}/${slashed(relative(folder, path))}`, text);
    }
  }
}
