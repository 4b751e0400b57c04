import { randomUUID } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compile } from '../../scripts/compile.js';
import { root } from '../../scripts/project.js';

/**
 * Imports a file of src/ that no index exports, such as `http/http1/parser.ts`. It gets its own copy
 * of what it uses from its folder, and the other folders from dist/.
 */
export async function importSource(path) {
  const outfile = join(root, `.source-${randomUUID()}.mjs`);
  const [{ contents }] = await compile([join(root, 'src', path)], outfile);
  writeFileSync(outfile, contents);
  return import(pathToFileURL(outfile)).finally(() => rmSync(outfile));
}
