import { readFileSync, statSync } from 'node:fs';
import { invalidArgument, messageOf, VerticleError } from '../../base/errors/index.js';
import type { Config } from '../../core/runtime/index.js';

/** Reads a flag such as `--conf`: inline JSON, or a file in any format. */
export async function readConf(given: string | undefined, flag = '--conf'): Promise<Config> {
  if (given === undefined) return {};
  const plain = readPlainJson(given);
  if (plain) return plain;
  const { readSource } = await import('../../features/config/index.js');
  try {
    return await readSource(given, flag);
  } catch (error) {
    if (error instanceof VerticleError) throw error;
    throw invalidArgument(`Cannot read ${flag} ${given}: ${messageOf(error)}`);
  }
}

/** The usual case loads no parser. Whatever is in doubt goes the long way. */
function readPlainJson(given: string): Config | undefined {
  try {
    const isSmallFile = given.endsWith('.json') && statSync(given).size < 1024 * 1024;
    const text = isSmallFile ? readFileSync(given, 'utf8') : given;
    // A broken character means another encoding, and 16 digits may not fit a number.
    return /^\s*\{/.test(text) && !/\ufffd|\d{16}/.test(text) ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** Collects `-Dkey=value`. */
export function property(text: string, earlier: Record<string, string>): Record<string, string> {
  const [key = '', ...value] = text.split('=');
  return { ...earlier, [key]: value.join('=') };
}
