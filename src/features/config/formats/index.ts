import { basename, extname } from 'node:path';
import { invalidArgument } from '../../../base/errors/index.js';
import { decode, type Input, type Origin, withPlainLineEnds } from '../text.js';
import type { FormatFunction } from '../types.js';
import { checkValues, MAX_BYTES, overLimit, type Values } from '../values.js';
import { warnOfPitfalls } from './pitfalls.js';

const FORMATS = new Map<string, () => Promise<{ default: (input: Input) => unknown }>>([
  ['json', () => import('./json.js')],
  ['properties', () => import('./properties.js')],
  ['yaml', () => import('./yaml.js')],
  ['hocon', () => import('./hocon/index.js')],
  ['env', () => import('./dotenv.js')],
  ['raw', () => import('./raw.js')],
]);
const OTHER_NAMES = new Map([
  ['yml', 'yaml'],
  ['conf', 'hocon'],
  ['dotenv', 'env'],
  ['.env', 'env'],
]);

/** The byte-order mark of a file that was appended to another, and the end mark of `copy a+b`. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it is the end mark
const LEFTOVERS = /(?<=\n)\ufeff|\x1a$/g;

export type Format = string | FormatFunction;

export function formatNamed(given: string): string | undefined {
  const name = given.toLowerCase();
  return FORMATS.has(name) ? name : OTHER_NAMES.get(name);
}

export function checkFormat(given: unknown): Format | undefined {
  if (given === undefined || given === null) return undefined;
  if (typeof given === 'function') return given as FormatFunction;
  const known = formatNamed(String(given));
  if (known) return known;
  const names = [...FORMATS.keys()].join(', ');
  throw invalidArgument(`There is no config format "${given}". Use ${names}, or a function.`);
}

/** By the file's extension, and JSON if that says nothing. */
export function formatOf(path: string): string {
  const named = formatNamed(extname(path).slice(1));
  return named ?? (/^\.env(?:\.|$)/.test(basename(path)) ? 'env' : 'json');
}

export async function parse(
  content: string | Uint8Array,
  format: Format | undefined,
  origin: Origin,
): Promise<Values> {
  const { name, path, config } = origin;
  const bytes =
    typeof content === 'string'
      ? Buffer.from(content)
      : Buffer.from(content.buffer, content.byteOffset, content.byteLength);
  if (bytes.length > MAX_BYTES) throw overLimit(`${name} is larger than 16 MiB.`);
  const chosen = format ?? formatOf(path ?? '');
  const decoded = (): string =>
    typeof content === 'string' ? content.replace(/^\ufeff/, '') : decode(bytes, origin);
  const text = chosen === 'raw' ? '' : withPlainLineEnds(decoded()).replace(LEFTOVERS, '');
  if (typeof chosen === 'function') {
    return checkValues(await chosen(text, { name, bytes, config }), name);
  }
  const module = await FORMATS.get(chosen)?.();
  const input = { ...origin, text, bytes };
  warnOfPitfalls(input, chosen);
  return checkValues(await module?.default(input), name);
}
