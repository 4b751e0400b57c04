import { existsSync, readdirSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

export const src = join(root, 'src');

/** The folder of src/ that a file is compiled with, such as `io/http`. */
export const folderOf = (file) => relative(src, file).split(sep).slice(0, -1).slice(0, 2).join('/');

export const inDist = (file) => join(root, 'dist', relative(src, file)).replace(/\.ts$/, '.js');

export const tool = (name) => join(root, 'node_modules', '.bin', name);

/** Every file below a folder of the project, by absolute path. */
export function filesUnder(folder, base = root) {
  const directory = join(base, folder);
  if (!existsSync(directory)) return [];
  return readdirSync(directory, { withFileTypes: true })
    .filter(({ name }) => name !== 'node_modules')
    .flatMap((entry) =>
      entry.isDirectory() ? filesUnder(entry.name, directory) : [join(directory, entry.name)],
    )
    .sort();
}
