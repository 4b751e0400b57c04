import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** Stand in for `import.meta` and `import(…)`, which would otherwise start from the compiled file. */
export const SOURCE_META = '$sourceMeta';
export const SOURCE_IMPORT = '$load$';

const HOOK = 'verticle.sourceModule';

/**
 * Goes before a compiled module's first line, with no line break, so that lines keep their numbers.
 * They are functions and a `var` because an import cycle can call into a module before it has run.
 * `source` is an expression that gives the URL of the user's file.
 */
export function prologue(source: string): string {
  const hook = `globalThis[Symbol.for("${HOOK}")](${source})`;
  return (
    `var ${SOURCE_META}=${hook}.meta;` +
    `function ${SOURCE_IMPORT}(...args){return ${hook}.load(...args)}`
  );
}

/** Gives this thread's compiled modules what their prologue calls. */
export function serveCompiledModules(
  load: (specifier: string, from: string) => Promise<string>,
): void {
  Reflect.set(globalThis, Symbol.for(HOOK), (url: string) => {
    const filename = fileURLToPath(url);
    const resolve = (specifier: string): string => {
      if (/^(?:\.{0,2}\/|\w+:)/.test(specifier)) return new URL(specifier, url).href;
      if (/^verticle(?:\/|$)/.test(specifier)) return import.meta.resolve(specifier);
      return pathToFileURL(createRequire(url).resolve(specifier)).href;
    };
    return {
      meta: { url, filename, dirname: dirname(filename), resolve },
      load: async (specifier: string | URL) => import(await load(String(specifier), url)),
    };
  });
  process.setSourceMapsEnabled(true);
}
