import type { Stats } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { isMissing, type ReadFile, SettledFiles } from '../files.js';
import { checkFormat } from '../formats/index.js';
import { merge, overLimit, type Values } from '../values.js';
import { checkKeys } from './keys.js';
import type { Store, StoreContext } from './store.js';

const MAX_ENTRIES = 50_000;

export default function directory(context: StoreContext): Store {
  const read = filesetReader(context);
  const files = new SettledFiles();
  return {
    name: `directory ${context.options.path('path')}`,
    read: (signal) => files.settle((readFile) => read(readFile, signal), signal),
  };
}

/** Reads the files that each fileset matches, in the order of their paths. */
export function filesetReader(
  context: StoreContext,
): (readFile: ReadFile, signal: AbortSignal) => Promise<Values> {
  const { options, format, parse } = context;
  const root = options.path('path');
  const filesets = (options.list('filesets') ?? []).map((given) => {
    const fileset = options.within('filesets', given);
    const pattern = antPattern(fileset.required('pattern'));
    checkKeys('fileset', fileset.all, fileset.all.format ?? format, context.ctx);
    const config = { encoding: options.all.encoding, ...fileset.all };
    return { pattern, format: checkFormat(fileset.all.format) ?? format, config };
  });
  if (filesets.length === 0) throw options.wrong('filesets', 'a list of { pattern, format }');
  return async (readFile, signal) => {
    const files = await filesUnder(root, signal);
    const layers: Values[] = [];
    for (const { pattern, format, config } of filesets) {
      for (const file of files.filter((name) => pattern.test(name))) {
        const path = join(root, file);
        const origin = { name: path, path, config, signal, readFile };
        layers.push(await parse(await readFile(path, signal), origin, format));
      }
    }
    return merge(layers);
  };
}

const WILDCARDS: Record<string, string> = { '*': '[^/]*', '?': '[^/]' };

/** `*` and `?` stay within a name, and `**` is any number of folders, none too. */
function antPattern(pattern: string): RegExp {
  const plain = pattern
    .replaceAll('\\', '/')
    .replace(/^\.?\//, '')
    .replace(/\/$/, '/**');
  const source = plain.split('/').map((part, index, parts) => {
    const last = index === parts.length - 1;
    if (part === '**') return last ? '.*' : '(?:[^/]+/)*';
    const name = part.replace(
      /\*+|[?.+^${}()|[\]]/g,
      (sign) => WILDCARDS[sign.charAt(0)] ?? `\\${sign}`,
    );
    return last ? name : `${name}/`;
  });
  return new RegExp(`^${source.join('')}$`, 'isu');
}

/** Follows links. Leaves out `.git`, and the `..data` folders that repeat a Kubernetes volume. */
async function filesUnder(root: string, signal: AbortSignal): Promise<string[]> {
  const files: string[] = [];
  let entries = 0;
  const walk = async (folder: string, above: string[]): Promise<void> => {
    signal.throwIfAborted();
    const real = await realpath(join(root, folder));
    if (above.includes(real)) return;
    for (const entry of await readdir(real, { withFileTypes: true })) {
      if (++entries > MAX_ENTRIES) throw overLimit(`${root} holds more than ${MAX_ENTRIES} files.`);
      if (entry.name === '.git' || entry.name.startsWith('..')) continue;
      const target = entry.isSymbolicLink() ? await follow(join(real, entry.name)) : entry;
      if (target?.isDirectory()) await walk(`${folder}${entry.name}/`, [...above, real]);
      else if (target?.isFile()) files.push(folder + entry.name);
    }
  };
  await walk('', []);
  return files.sort();
}

/** Editors mark a file that is open with a link to nowhere. */
function follow(link: string): Promise<Stats | undefined> {
  return stat(link).catch((error) => (isMissing(error) ? undefined : Promise.reject(error)));
}
