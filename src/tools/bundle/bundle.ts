import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, posix, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VerticleError } from '../../base/errors/index.js';
import { Esbuild } from '../../core/runtime/index.js';
import { Application } from './application.js';
import { FORMAT, type Manifest } from './manifest.js';
import { digestOf, linkModules } from './modules.js';
import { Output } from './output.js';
import { Packages } from './packages.js';
import { CODE, contains, FILES, shown, slashed } from './paths.js';
import { starters } from './starters.js';
import { addToolkit, isToolkit, joinLibraries, placeInToolkit } from './toolkit.js';

/** A process that has not reloaded yet still loads modules of its own build. */
const KEPT_BUILDS = 3;

export interface BundleOptions {
  out: string;
  /** Files, folders and packages that the code does not name plainly. */
  include: string[];
  /** Default: see `instancesOf`. */
  instances?: number | undefined;
  /** The toolkit's module that exports `launch`. */
  launcher: URL;
}

export async function bundle(file: string, options: BundleOptions): Promise<void> {
  const out = resolve(options.out);
  const output = new Output(existsSync(out) ? realpathSync(out) : out);
  const app = await collect(file, output.folder, options.include);
  const own = [...app.modules.keys(), ...app.files, ...app.folders, ...app.served.values()];
  const inside = own.find((path) => contains(output.folder, path));
  if (inside) {
    const message = `${shown(inside)} is inside --out. Choose another folder for the bundle.`;
    throw new VerticleError('OUTPUT_TAKEN', message);
  }

  const packages = new Packages();
  const places = new Map<string, string>();
  for (const path of app.installed) {
    places.set(path, isToolkit(path) ? placeInToolkit(path) : packages.addFile(path));
  }
  const root = commonFolder(dirname(app.main), own);
  const mirrored = (path: string): string => posix.join(FILES, slashed(relative(root, path)));
  const placeOf = (path: string): string => places.get(path) ?? mirrored(path);
  packages.complete();
  const launcher = fileURLToPath(options.launcher);
  const entries = [launcher, ...[...app.installed].filter(isToolkit)];
  const toolkit = addToolkit(entries, dirname(app.main), packages, output);
  packages.complete();
  packages.copyTo(output);
  await joinLibraries(packages, output);

  const { names: modules, texts } = await linkModules(app, placeOf);
  const build = digestOf(...[...texts].flat());
  for (const [name, text] of texts) output.set(`${CODE}/${build}/${name}`, text);
  for (const path of app.files) output.copy(mirrored(path), path);
  for (const [name, text] of Object.entries(starters(placeInToolkit(launcher)))) {
    // These are the user's to adapt.
    if (name === 'main.mjs' || !existsSync(resolve(out, name))) output.set(name, text);
  }
  const manifest: Manifest = {
    format: FORMAT,
    toolkit,
    platform: `${process.platform}-${process.arch}`,
    main: placeOf(app.main),
    instances: options.instances ?? instancesOf(app),
    builds: [...new Set([build, ...(output.previous?.builds ?? [])])].slice(0, KEPT_BUILDS),
    modules,
    names: Object.fromEntries([...app.names].map(([name, path]) => [name, placeOf(path)])),
    files: [...app.files].map(mirrored),
  };
  const folders = [...app.folders, ...[...app.modules.keys()].map(dirname)].map(mirrored);
  const size = `${(output.write(manifest, folders) / 1e6).toFixed(1)} MB`;

  for (const warning of app.warnings) console.error(`warning: ${warning}`);
  const content = `${some(texts.size, 'module')} and ${some(packages.placed.size, 'package')}`;
  console.log(`Bundled ${content}: ${size}.`);
  const copied = [...app.folders, ...app.files].filter((path) => !app.folders.has(dirname(path)));
  if (copied.length > 0) console.log(`Copied ${copied.map(shown).join(', ')}.`);
  const { instances } = manifest;
  const times = instances ? some(instances, 'instance') : 'an instance on each core';
  console.log(`To run ${file}, with ${times}: node ${join(options.out, 'main.mjs')}`);
}

function some(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

async function collect(file: string, out: string, includes: string[]): Promise<Application> {
  const esbuild = new Esbuild();
  try {
    const specifier = existsSync(file) ? resolve(file) : file;
    const main = await esbuild.resolve(specifier, process.cwd() + sep);
    const app = new Application(esbuild, main, out);
    await app.collect(includes);
    const code = app.modules.get(main)?.code;
    if (code !== undefined && !/\bdefault\b/.test(code)) {
      throw new VerticleError(
        'NOT_A_VERTICLE',
        `${file} has no default export. Write: export default async function (ctx) { … }`,
      );
    }
    return app;
  } finally {
    await esbuild.close();
  }
}

/**
 * A main file that deploys verticles and opens no server has chosen their numbers, and copies of it
 * would multiply them. Any other gets an instance on each event loop.
 */
function instancesOf({ modules, main }: Application): 1 | undefined {
  const imported = new Set([main]);
  for (const file of imported) {
    for (const target of modules.get(file)?.targets.values() ?? []) imported.add(target);
  }
  const has = (file: string, call: RegExp): boolean =>
    call.test(modules.get(file)?.code ?? (file === main ? readFileSync(file, 'utf8') : ''));
  const deploys = [...imported].some((file) => has(file, /\bdeploy\(/));
  return deploys && !has(main, /\bserve(?:[A-Z]\w*)?\(/) ? 1 : undefined;
}

function commonFolder(folder: string, paths: string[]): string {
  const holdsAll = dirname(folder) === folder || paths.every((path) => contains(folder, path));
  return holdsAll ? folder : commonFolder(dirname(folder), paths);
}
