// Compiles a folder of src/ into a few modules. Node takes most of a millisecond to load a module,
// on each thread, so one module for each source file would double the time to the first reply.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { build, transform } from 'esbuild';
import { root } from './project.js';

const src = join(root, 'src');
const slashed = (path) => path.split(sep).join('/');
const pathOf = (file) => slashed(relative(src, file)).replace(/\.ts$/, '.js');

export const folderOf = (file) => relative(src, file).split(sep)[0];

/** Stand-ins for places in dist/, until it is known which module the code has gone into. */
const OWN_URL = /"@url:([^"]+)"/g;
const OTHER_FOLDER = /"@folder:([^"]+)"/g;

const keepPlaces = {
  name: 'keep-places',
  setup({ onLoad, onResolve }) {
    onResolve({ filter: /^\./ }, ({ path, importer, kind }) => {
      const target = join(dirname(importer), path);
      if (kind === 'entry-point' || folderOf(target) === folderOf(importer)) return undefined;
      return { path: `@folder:${pathOf(target)}`, external: true };
    });
    onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const source = readFileSync(path, 'utf8');
      assertNoVariables(path, source);
      if (!source.includes('import.meta.url')) return undefined;
      const { code } = await transform(source, {
        loader: 'ts',
        sourcefile: path,
        target: 'node20.19',
        define: { 'import.meta.url': `"@url:${pathOf(path)}"` },
      });
      return { contents: code };
    });
  },
};

/**
 * esbuild writes each top-level `const` and class as a `var`, which V8 must read again at every use.
 * The source has no other variables at the top level, and `assertNoVariables` keeps it so.
 */
const withConstants = (code) => code.replace(/^var (?=[[{]|[\w$]+ = )/gm, 'const ');

function assertNoVariables(path, source) {
  const [line] = /^(?:export )?(?:let|var) .*/m.exec(source) ?? [];
  if (line)
    throw new Error(
      `${path}: the build would make a constant of "${line}". Keep the state in an object.`,
    );
}

/** The modules that a source file names by URL, for another thread to load. */
export function namedModules(file) {
  const named = readFileSync(file, 'utf8').matchAll(/new URL\(\s*'(.+)\.js',\s*import\.meta\.url/g);
  return [...named].map(([, name]) => join(dirname(file), `${name}.ts`)).filter(existsSync);
}

/** Gives the path and text of each module: in dist/, or the one `outfile`. The entries share a folder. */
export async function compile(entryPoints, outfile) {
  const dist = join(root, 'dist');
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints,
    ...(outfile ? { outfile } : { outbase: src, outdir: dist, splitting: true }),
    chunkNames: `${folderOf(entryPoints[0])}/[name]-[hash]`,
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    plugins: [keepPlaces],
    write: false,
    logLevel: 'error',
  });
  return outputFiles.map(({ path, text }) => {
    const to = (place) =>
      JSON.stringify(`./${slashed(relative(dirname(path), join(dist, place)))}`);
    const placed = withConstants(text)
      .replace(OWN_URL, (_, place) => `new URL(${to(place)}, import.meta.url).href`)
      .replace(OTHER_FOLDER, (_, place) => to(place));
    return { path, contents: placed };
  });
}
