import { readFile } from 'node:fs/promises';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { isRecord } from '../../../base/values/index.js';

/** The path or URL of a JSON file, or its content as an object. */
export type SettingsSource = string | URL | Record<string, unknown>;

export function badSettings(what: string, problem: string): VerticleError {
  return new VerticleError('BAD_AUTH_SETTINGS', `${what} ${problem}.`);
}

export async function readSettings(
  what: string,
  source: SettingsSource,
): Promise<Record<string, unknown>> {
  let content: unknown = source;
  if (typeof source === 'string' || source instanceof URL) {
    if (/^\s*\{/.test(String(source)))
      throw badSettings(what, 'must be a path or an object, not JSON text');
    const bytes = await readFile(source).catch((error) => {
      throw badSettings(what, `cannot be read: ${messageOf(error)}`);
    });
    const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
    try {
      content = JSON.parse(new TextDecoder(encoding, { fatal: true }).decode(bytes));
    } catch (error) {
      // The parser's own message quotes the text, which holds a secret.
      const position = / at position \d+/.exec(messageOf(error))?.[0] ?? '';
      throw badSettings(
        what,
        `(${source}) is not valid JSON${position}. Save it as UTF-8, with no comments or trailing commas`,
      );
    }
  }
  if (isRecord(content)) return content;
  throw badSettings(what, 'must be a JSON object');
}
