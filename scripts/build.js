// Builds dist/ from src/: its modules, source maps and assets, and with --types the declarations too.
// Only the folders that have changed are compiled again.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { build } from 'esbuild';
import { compile, namedModules } from './compile.js';
import { facadeOf } from './facade.js';
import { filesUnder, folderOf, inDist, root, src, tool } from './project.js';
import { vendored } from './vendored.js';

const RECORD = join(root, 'dist/.built.json');
const FOR_BROWSERS = {
  bundle: true,
  minify: true,
  target: 'es2022',
  write: false,
  logLevel: 'error',
};

const sources = filesUnder('src');
/** A folder named assets is shipped as it is. */
const assets = sources.filter((file) => file.includes(`${sep}assets${sep}`));
const PAGES = join(src, 'tools/pages');
/** All of the pages' folder but its index runs in a browser, and ships only in bundles. */
const pageSources = filesUnder('.', PAGES).filter((file) => file !== join(PAGES, 'index.ts'));
const modules = sources.filter(
  (file) => file.endsWith('.ts') && !assets.includes(file) && !pageSources.includes(file),
);
const manifest = JSON.parse(readFileSync(join(root, 'package.json')));
const entries = new Set([
  join(src, 'tools/cli/main.ts'),
  ...modules.filter((file) => file === join(src, folderOf(file), 'index.ts')),
  ...modules.flatMap(namedModules),
]);

function digestOf(files, ...more) {
  const hash = createHash('sha256').update(JSON.stringify(more));
  for (const file of files) hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

/** What has not changed is not written, so a build never disturbs a process that runs from dist/. */
function write(path, contents) {
  const bytes = Buffer.from(contents);
  if (!existsSync(path) || !readFileSync(path).equals(bytes)) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, bytes, { mode: bytes.subarray(0, 2).toString() === '#!' ? 0o755 : 0o644 });
  }
  return path;
}

const toolchain = digestOf([...filesUnder('scripts'), join(root, 'tsconfig.json')], manifest);
const before = existsSync(RECORD) ? JSON.parse(readFileSync(RECORD, 'utf8')) : {};
const record = {};

/** Calls `make`, which gives the paths that it wrote, unless those stand from the same input. */
async function step(name, digest, make) {
  const stands = before[name]?.digest === digest && before[name].paths.every(existsSync);
  record[name] = stands ? before[name] : { digest, paths: await make() };
}

async function compileFolder(folder, own) {
  const outputs = await compile(own);
  const index = join(src, folder, 'index.ts');
  const facade = `./dist/${folder}/public.js`;
  if (Object.values(manifest.exports).some((target) => target.default === facade)) {
    const { contents } = outputs.find(({ path }) => path === inDist(index));
    outputs.push({ path: join(root, facade), contents: facadeOf(index, contents) });
  }
  return outputs.map(({ path, contents }) => write(path, contents));
}

/** A file named *.script.ts also becomes one self-contained file for a <script> tag. */
async function bundleScript(file) {
  const outfile = inDist(file).replace(/\.script\.js$/, '.min.js');
  const { outputFiles } = await build({ entryPoints: [file], outfile, ...FOR_BROWSERS });
  return write(outfile, outputFiles[0].contents);
}

/** One script for each *.page.tsx, and the stylesheet that they share. */
async function bundlePages() {
  const scripts = pageSources.filter((file) => file.endsWith('.page.tsx'));
  const { outputFiles } = await build({
    entryPoints: [...scripts, join(PAGES, 'style.css')],
    outdir: join(root, 'dist/tools/pages/assets'),
    entryNames: '[name]',
    format: 'esm',
    banner: { js: '/*! Includes Preact. MIT licence, copyright (c) 2015-present Jason Miller. */' },
    ...FOR_BROWSERS,
  });
  return outputFiles.map(({ path, contents }) => write(path, contents));
}

const kept = [
  RECORD,
  // Users' scripts and unit files name the command by this path.
  write(join(root, manifest.bin.verticle), "#!/usr/bin/env node\nimport '../tools/cli/main.js';\n"),
  ...assets.map((file) => write(join(root, 'dist', relative(src, file)), readFileSync(file))),
  ...vendored.map(({ file, place }) => write(join(root, 'dist', place), readFileSync(file))),
  ...(await Promise.all(modules.filter((file) => file.endsWith('.script.ts')).map(bundleScript))),
];
await Promise.all(
  [...new Set([...entries].map(folderOf))].map((folder) => {
    const isOwn = (file) => folderOf(file) === folder;
    const own = [...entries].filter(isOwn);
    const digest = digestOf(modules.filter(isOwn), toolchain, own);
    return step(`folder ${folder}`, digest, () => compileFolder(folder, own));
  }),
);
await step('pages', digestOf(pageSources, toolchain), bundlePages);

const declarations = modules.map((file) => inDist(file).replace(/\.js$/, '.d.ts'));
if (process.argv.includes('--types')) {
  await step('types', digestOf(modules, toolchain), () => {
    execFileSync(tool('tsc'), ['--noCheck'], { cwd: root, stdio: 'inherit' });
    return declarations;
  });
}

const wanted = new Set([
  ...kept,
  ...declarations,
  ...Object.values(record).flatMap((it) => it.paths),
]);
for (const path of filesUnder('dist')) if (!wanted.has(path)) rmSync(path);
write(RECORD, JSON.stringify({ types: before.types, ...record }));
