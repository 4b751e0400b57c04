import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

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
