// Finds where the running copy of the package came from, so that a new project can install the same.
import {
  constants,
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { npm } from './npm.js';

const ROOT = resolve(fileURLToPath(new URL('../../../', import.meta.url)));

export interface Origin {
  /** What goes in `dependencies`. */
  spec: string;
  /** A checkout is linked, and keeps its libraries to itself. */
  linked?: boolean;
  /** Where in the project to put a tarball, when nothing says where this copy is from. */
  vendored?: string;
}

export interface OwnPackage {
  version: string;
  files: string[];
  engines: object;
  dependencies: Record<string, string>;
}

export const ownPackage = (): OwnPackage => readJson(join(ROOT, 'package.json'));

export function findOrigin(): Origin {
  if (basename(dirname(ROOT)) !== 'node_modules') return { spec: `file:${ROOT}`, linked: true };
  const project = dirname(dirname(ROOT));
  const [name, own] = [basename(ROOT), readJson(join(project, 'package.json'))];
  const asked: unknown = own.dependencies?.[name] ?? own.devDependencies?.[name];
  const locked: unknown = readJson(join(project, 'node_modules/.package-lock.json')).packages?.[
    `node_modules/${name}`
  ]?.resolved;
  // The lock file's form of a git URL names the commit.
  for (const spec of [locked, asked]) {
    if (typeof spec !== 'string') continue;
    // A password in a URL must not be copied into a file that gets committed.
    if (/^(?:git(?:hub|\+\w+)?|https?):/.test(spec) && !/^[\w+]*https?:\/\/[^/]*@/.test(spec)) {
      return { spec };
    }
    const path = resolve(project, spec.replace(/^file:/, ''));
    if (/\.(?:tgz|tar(?:\.gz)?)$/.test(path) && existsSync(path)) return { spec: `file:${path}` };
  }
  const vendored = `vendor/verticle-${ownPackage().version}.tgz`;
  return { spec: `file:${vendored}`, vendored };
}

/** Packs the running copy, without the scripts that would build it from sources that it lacks. */
export function packInto(tarball: string): void {
  const folder = mkdtempSync(join(tmpdir(), 'verticle-pack-'));
  try {
    const json = { ...ownPackage(), scripts: undefined, devDependencies: undefined };
    writeFileSync(join(folder, 'package.json'), JSON.stringify(json, null, 2));
    for (const name of json.files.filter((one) => existsSync(join(ROOT, one)))) {
      cpSync(join(ROOT, name), join(folder, name), { recursive: true });
    }
    npm(
      folder,
      ['pack', '--loglevel=error'],
      'Run init from a checkout, or from a project that has Verticle.',
    );
    mkdirSync(dirname(tarball), { recursive: true });
    copyFileSync(join(folder, basename(tarball)), tarball, constants.COPYFILE_EXCL);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function readJson(file: string) {
  try {
    return JSON.parse(readFileSync(file, 'utf8').replace(/^\ufeff/, ''));
  } catch {
    return {};
  }
}
