import * as babel from 'prettier/plugins/babel';
import * as estree from 'prettier/plugins/estree';
import { format } from 'prettier/standalone';
import { messageOf, VerticleError } from '../../base/errors/index.js';
import { HEADER, LINE_WIDTH } from './templates/source.js';

/** Formats the TypeScript and JavaScript among `files`. No project's settings are read, so all get the same. */
export async function formatAll(files: Record<string, string>): Promise<Record<string, string>> {
  const formatted = Object.entries(files).map(async ([path, text]) => [
    path,
    /\.[cm]?[jt]s$/.test(path) ? await formatCode(path, allowingThen(text)) : text,
  ]);
  return Object.fromEntries(await Promise.all(formatted));
}

/** For files that were written in their final layout, which only long or odd text can upset. */
export async function formatIfOdd(files: Record<string, string>): Promise<Record<string, string>> {
  const odd = new RegExp(`[^ -~\\n]|"|^.{${LINE_WIDTH + 1}}`, 'm');
  const upset = Object.entries(files).filter(([, text]) => odd.test(text));
  return { ...files, ...(await formatAll(Object.fromEntries(upset))) };
}

/** A field may be named `then`, which Biome takes for a mistake unless it is told. */
function allowingThen(text: string): string {
  if (!text.startsWith(HEADER) || !/[{,\n]\s*then: (?:[z{(]|\w+[(.,])/.test(text)) return text;
  const notice = '// biome-ignore-all lint/suspicious/noThenProperty: a name in the model';
  return `${HEADER}\n${notice}${text.slice(HEADER.length)}`;
}

async function formatCode(filepath: string, text: string): Promise<string> {
  const parser = filepath.endsWith('ts') ? 'babel-ts' : 'babel';
  try {
    return await format(text, {
      filepath,
      parser,
      plugins: [babel, estree],
      printWidth: LINE_WIDTH,
      singleQuote: true,
    });
  } catch (error) {
    throw new VerticleError(
      'TEMPLATE_FAILED',
      `${filepath} would not be valid code: ${messageOf(error)}`,
    );
  }
}
