import { readFileSync } from 'node:fs';
import { invalidArgument, messageOf } from '../errors/index.js';
import type { Config } from '../runtime/index.js';

/** Reads `--conf`: inline JSON, or a file. */
export async function readConf(given: string | undefined): Promise<Config> {
  if (given === undefined) return {};
  const inline = /^\s*(?:\{|\/\/|\/\*)/.test(given);
  const { default: json5 } = await import('json5');
  try {
    const config = json5.parse(inline ? given : readFileSync(given, 'utf8'));
    if (config?.constructor === Object) return config;
    throw new Error('it must hold an object');
  } catch (error) {
    throw invalidArgument(`Cannot read --conf${inline ? '' : ` ${given}`}: ${messageOf(error)}`);
  }
}
