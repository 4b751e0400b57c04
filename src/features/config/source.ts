import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { readFile } from './files.js';
import { formatNamed, parse } from './formats/index.js';
import type { Values } from './values.js';

const warn = (message: string): void => console.error(`warning: ${message}`);

/** Reads an argument of the command: inline JSON, `FILE`, or `FORMAT:FILE`. */
export async function readSource(given: string, flag: string): Promise<Values> {
  if (/^\s*(?:\{|\[|\/\/|\/\*)/.test(given) && !existsSync(given)) {
    return parse(given, 'json', { name: flag, config: {}, readFile, warn });
  }
  const [, prefix = '', rest = ''] = /^(\w+):(.+)$/s.exec(given) ?? [];
  const format = existsSync(given) ? undefined : formatNamed(prefix);
  const path = format ? rest : given;
  const config = { 'raw.key': basename(path) };
  return parse(await readFile(path), format, { name: path, path, config, readFile, warn });
}
