// Compiles a folder of src/ into a few modules. Node takes most of a millisecond to load a module,
// on each thread, so one module for each source file would double the time to the first reply.
// Rollup joins them, because esbuild would make a `var` of each constant, which V8 cannot fold.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { transform } from 'esbuild';
import { rollup } from 'rollup';
import { folderOf, inDist, root, src } from './project.js';
import { vendored } from './vendored.js';

const { compilerOptions } = JSON.parse(readFileSync(join(root, 'tsconfig.json')));
const sourceOf = (module) => module.replace(/\.js$/, '.ts');

function pathBetween(from, to) {
  return `./${relative(dirname(from), to).split(sep).join('/')}`;
}

const typescript = (dir, isApart) => ({
  name: 'typescript',
  resolveId(specifier, importer) {
    if (!importer) return specifier;
    const copy = vendored.find((file) => file.specifier === specifier);
    if (!copy && !specifier.startsWith('.')) return { id: specifier, external: true };
    const module = copy ? join(src, copy.place) : join(dirname(importer), specifier);
    if (!copy && folderOf(module) === folderOf(importer)) return sourceOf(module);
    if (isApart) return { id: pathToFileURL(inDist(module)).href, external: true };
    // Rollup finds the way within src/, and dist/ has the same shape.
    return { id: module, external: 'relative' };
  },
  async transform(source, sourcefile) {
    const { useDefineForClassFields, verbatimModuleSyntax } = compilerOptions;
    const { code, map } = await transform(source, {
      loader: 'ts',
      sourcefile,
      sourcemap: true,
      target: 'node20.19',
      tsconfigRaw: { compilerOptions: { useDefineForClassFields, verbatimModuleSyntax } },
    });
    return { code, map };
  },
  // A file's URL is where it would lie if it had been compiled alone.
  resolveImportMeta(property, { chunkId, moduleId }) {
    if (property !== 'url') return null;
    const place = pathBetween(join(dir, chunkId), inDist(moduleId));
    return `new URL(${JSON.stringify(place)}, import.meta.url).href`;
  },
});

/** The modules that a source file names by URL, for another thread to load. */
export function namedModules(file) {
  const named = readFileSync(file, 'utf8').matchAll(/new URL\(\s*'(.+)\.js',\s*import\.meta\.url/g);
  return [...named].map(([, name]) => join(dirname(file), `${name}.ts`)).filter(existsSync);
}

/** Gives the path and text of each module and map: in dist/, or as the one `outfile`. The entries share a folder. */
export async function compile(entries, outfile) {
  const dir = outfile ? dirname(outfile) : join(root, 'dist', folderOf(entries[0]));
  const nameOf = (entry) => relative(dir, outfile ?? inDist(entry));
  const bundle = await rollup({
    input: Object.fromEntries(entries.map((entry) => [nameOf(entry), entry])),
    plugins: [typescript(dir, Boolean(outfile))],
    makeAbsoluteExternalsRelative: true,
    onwarn({ code, message }) {
      if (!['CIRCULAR_DEPENDENCY', 'EMPTY_BUNDLE', 'UNUSED_EXTERNAL_IMPORT'].includes(code)) {
        throw new Error(message);
      }
    },
  });
  const { output } = await bundle.generate({
    dir,
    entryFileNames: '[name]',
    chunkFileNames: '[name]-[hash].js',
    inlineDynamicImports: Boolean(outfile),
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    sourcemap: !outfile,
    sourcemapExcludeSources: true,
    generatedCode: 'es2015',
  });
  return output.map((it) => ({ path: join(dir, it.fileName), contents: it.code ?? it.source }));
}
