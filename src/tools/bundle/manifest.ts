import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, VerticleError } from '../../base/errors/index.js';

export const MANIFEST = 'app/bundle.json';
export const FORMAT = 1;
const REQUIRED = ['toolkit', 'platform', 'main', 'builds', 'modules', 'names', 'files'];

/** What a bundle holds. Paths start at its folder, and have forward slashes. */
export interface Manifest {
  format: typeof FORMAT;
  /** A digest of the toolkit's code, which a reload cannot replace. */
  toolkit: string;
  /** What the native parts were built for. */
  platform: string;
  main: string;
  /** Left out for one on each event loop. */
  instances?: number | undefined;
  /** The folders of compiled code that are kept, this build's first. */
  builds: string[];
  /** The name of each compiled module, by the path that its source would have. */
  modules: Record<string, string>;
  /** Where the package names and aliases lead that the code loads late. */
  names: Record<string, string>;
  /** The user's files that were copied. */
  files: string[];
}

export function readManifest(folder: string): Manifest {
  const file = join(folder, MANIFEST);
  try {
    const manifest = JSON.parse(readFileSync(file, 'utf8').replace(/^\ufeff/, ''));
    if (manifest.format !== FORMAT) throw new Error(`its format is not ${FORMAT}`);
    const lacking = REQUIRED.find((field) => !manifest[field]);
    if (lacking) throw new Error(`it has no ${lacking}`);
    return manifest;
  } catch (cause) {
    const message = `Cannot use ${file}: ${messageOf(cause)}. Bundle into a new folder.`;
    throw new VerticleError('BUNDLE_INVALID', message, { cause });
  }
}
