import { createRequire, isBuiltin } from 'node:module';
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type * as Lexer from 'es-module-lexer';
import { VerticleError } from '../../../base/errors/index.js';
import type { Esbuild } from './esbuild.js';
import { prologue, SOURCE_IMPORT, SOURCE_META } from './prologue.js';

/** One of the user's files as an ES module, with its imports still as they were written. */
export interface Transpiled {
  code: string;
  imports: readonly Lexer.ImportSpecifier[];
}

const TOOLKIT = fileURLToPath(new URL('../../../', import.meta.url));
const TYPESCRIPT = /\.(?:m?ts|[jt]sx)$/;

/** Whether Node runs it as it is, being a package's or the toolkit's. */
export function isInstalled(file: string): boolean {
  const installed = file.includes(`${sep}node_modules${sep}`) || file.startsWith(TOOLKIT);
  return installed && !TYPESCRIPT.test(file);
}

/** Gives nothing for a file that is no ES module, such as CommonJS. */
export async function readModule(esbuild: Esbuild, file: string): Promise<Transpiled | undefined> {
  if (file.endsWith('.cts')) {
    throw new VerticleError('COMPILE_FAILED', `${file} is CommonJS. Rename it to .ts.`);
  }
  if (!TYPESCRIPT.test(file) && !/\.(?:[cm]?js|json)$/.test(file)) return undefined;
  const checked = esbuild.checkEncoding(file);
  if (file.endsWith('.cjs')) return checked.then(() => undefined);
  // A wrong encoding is the cause of whatever else goes wrong.
  const transpiled = esbuild.transpile(file).finally(() => checked);
  checked.catch(() => {});
  const lexer: typeof Lexer = createRequire(import.meta.url)('es-module-lexer');
  const [code] = await Promise.all([transpiled, lexer.init]);
  const [imports, , , isModule] = lexer.parse(code, file);
  return isModule || !file.endsWith('.js') ? { code, imports } : undefined;
}

/** The module's text, with each import pointing where `urlOf` says. See `prologue` for `source`. */
export async function linkModule(
  { code, imports }: Transpiled,
  source: string,
  urlOf: (specifier: string, hasAttributes: boolean) => string | Promise<string>,
): Promise<string> {
  const edits = await Promise.all(
    imports.map(async (entry): Promise<[number, number, string]> => {
      // These two keep their length, so that the source map's columns hold.
      if (entry.d === -2) return [entry.s, entry.e, SOURCE_META];
      if (entry.d >= 0) return [entry.ss, entry.ss + SOURCE_IMPORT.length, SOURCE_IMPORT];
      const specifier = entry.n as string;
      if (needsNoFile(specifier)) return [0, 0, ''];
      return [entry.s - 1, entry.e + 1, JSON.stringify(await urlOf(specifier, entry.a >= 0))];
    }),
  );
  let linked = code;
  for (const [start, end, text] of edits.sort((a, b) => b[0] - a[0])) {
    linked = linked.slice(0, start) + text + linked.slice(end);
  }
  return prologue(source) + linked.replace(/^#!.*/, '');
}

export function needsNoFile(specifier: string): boolean {
  return isBuiltin(specifier) || specifier.startsWith('data:');
}
