import { existsSync, readFileSync } from 'node:fs';
import { z } from 'zod';
import { messageOf, VerticleError } from '../../base/errors/index.js';

/** Reads a file as it was written, whatever an editor or Git did to its start and its line ends. */
export function readText(file: string): string | undefined {
  if (!existsSync(file)) return undefined;
  return readFileSync(file, 'utf8')
    .replace(/^\uFEFF/, '')
    .replaceAll('\r\n', '\n');
}

/** Reads a JSON file that an earlier run of the generator left for this one. */
export function readRecord<Form extends z.ZodType>(
  file: string,
  form: Form,
): z.output<Form> | undefined {
  const text = readText(file);
  if (text === undefined) return undefined;
  let format: unknown;
  try {
    const value = JSON.parse(text);
    ({ format } = z.object({ format: z.int() }).parse(value));
    if (format === 1) return form.parse(value);
  } catch (error) {
    const reason = error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error);
    const message = `${file} is damaged, or is not JSON in UTF-8. Restore it from version control.\n${reason}`;
    throw new VerticleError('BROKEN_HISTORY', message);
  }
  const message = `${file} has format ${format}, but this Verticle reads 1. Upgrade it.`;
  throw new VerticleError('UNKNOWN_FORMAT', message);
}
