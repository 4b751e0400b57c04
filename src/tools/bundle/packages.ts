import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, posix, relative, sep } from 'node:path';
import { VerticleError } from '../../base/errors/index.js';
import type { Output } from './output.js';
import { PACKAGES, packageNameOf, shown, slashed } from './paths.js';

/** Of no use at run time, or not ours to pass on. */
const UNSHIPPED = /\.(?:[cm]?ts|map)$|^(?:node_modules|\.git|\.npmrc|\.env(?:\..*)?)$/;

export interface PackageJson {
  dependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
  [field: string]: unknown;
}

export function readPackageJson(folder: string): PackageJson {
  const file = join(folder, 'package.json');
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8').replace(/^\ufeff/, '')) : {};
}

/** The real folder of the package that code in `from` gets by that name. */
export function findPackage(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (existsSync(join(folder, 'package.json'))) return realpathSync(folder);
  return dirname(from) === from ? undefined : findPackage(name, dirname(from));
}

export function* filesIn(folder: string): Generator<string> {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) {
      if (!/^(?:node_modules|\.git)$/.test(entry.name)) yield* filesIn(path);
    } else if (UNSHIPPED.test(entry.name)) continue;
    else if (entry.isFile() || statSync(path, { throwIfNoEntry: false })?.isFile()) yield path;
  }
}

/**
 * Lays packages out as npm would, each with the versions that it has now. They are copied whole,
 * because many read their own files or load native code by a name that they work out.
 */
export class Packages {
  /** The real folder of each package, by its place in the bundle. */
  readonly placed = new Map<string, string>();
  /** The folders of those that import the toolkit. */
  readonly plugins = new Set<string>();
  readonly #pending: string[] = [];

  /** Adds the package that a file is in, and gives the file's place. */
  addFile(file: string): string {
    const marker = `${sep}node_modules${sep}`;
    const start = file.lastIndexOf(marker) + marker.length;
    const name = packageNameOf(slashed(file.slice(start)));
    const folder = join(file.slice(0, start), name);
    // A workspace's projects may each have their own version.
    let place = `${PACKAGES}/${name}`;
    for (let other = 2; (this.placed.get(place) ?? folder) !== folder; other++) {
      place = `${PACKAGES}/.${other}/node_modules/${name}`;
    }
    this.#put(place, folder);
    return `${place}/${slashed(relative(folder, file))}`;
  }

  /** Makes `name` lead to `folder` for the package at `user`. */
  provide(name: string, folder: string, user: string): void {
    let visible: string | undefined;
    for (let above = user; !visible && above !== '.'; above = posix.dirname(above)) {
      visible = this.placed.get(`${above}/node_modules/${name}`);
    }
    if (visible === folder) return;
    this.#put(visible ? `${user}/node_modules/${name}` : `${PACKAGES}/${name}`, folder);
  }

  /** Adds what the packages depend on. Parents go first, so that none later hides a child's find. */
  complete(): void {
    for (let place = this.#pending.shift(); place; place = this.#pending.shift()) {
      const folder = this.placed.get(place) as string;
      const { dependencies, optionalDependencies, peerDependencies } = readPackageJson(folder);
      const wanted = { ...dependencies, ...optionalDependencies, ...peerDependencies };
      for (const name of Object.keys(wanted).filter((one) => !one.startsWith('@types/'))) {
        const found = findPackage(name, folder);
        if (name === 'verticle') this.plugins.add(folder);
        else if (found) this.provide(name, found, place);
        else if (dependencies?.[name] && !optionalDependencies?.[name]) {
          const message = `${shown(folder)} needs ${name}, which is not installed. Run npm install.`;
          throw new VerticleError('MODULE_NOT_FOUND', message);
        }
      }
    }
  }

  copyTo(output: Output): void {
    for (const [place, folder] of this.placed) {
      for (const file of filesIn(folder)) {
        output.copy(`${place}/${slashed(relative(folder, file))}`, file);
      }
    }
  }

  #put(place: string, folder: string): void {
    if (this.placed.has(place)) return;
    this.placed.set(place, folder);
    this.#pending.push(place);
  }
}
