// Finds where the running copy of the package came from, and installs the same in a new project.
import { spawnSync } from 'node:child_process';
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
import { VerticleError } from '../../base/errors/index.js';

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
    const advice = 'Run init from a checkout, or from a project that has Verticle.';
    npm(folder, ['pack', '--loglevel=error'], advice);
    mkdirSync(dirname(tarball), { recursive: true });
    copyFileSync(join(folder, basename(tarball)), tarball, constants.COPYFILE_EXCL);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export function install(folder: string, origin: Origin): void {
  console.log(`Installing Verticle from ${origin.spec.replace(/^file:/, '')}`);
  // A checkout that runs is built already, and is not ours to build again.
  const flags = origin.linked ? ['--install-links=false', '--ignore-scripts'] : [];
  const advice = `The project is written: mend the cause above, then run npm install in ${folder}.`;
  npm(folder, ['install', '--no-audit', '--no-fund', '--loglevel=error', ...flags], advice);
}

/** Runs npm in a folder. `args` are ours alone, since Windows needs a shell to start it. */
function npm(cwd: string, args: string[], advice: string): void {
  const { status, error } = spawnSync('npm', args, {
    cwd,
    stdio: ['ignore', 'ignore', 'inherit'],
    shell: process.platform === 'win32',
  });
  if (status === 0) return;
  const why = error ? `could not start (${error.message})` : 'failed';
  throw new VerticleError('INSTALL_FAILED', `npm ${args[0]} ${why}. ${advice}`);
}

function readJson(file: string) {
  try {
    return JSON.parse(readFileSync(file, 'utf8').replace(/^\ufeff/, ''));
  } catch {
    return {};
  }
}
