// Builds dist/ from src/: its modules and assets, and with --types the declarations too.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { build } from 'esbuild';
import { compile, folderOf, namedModules } from './compile.js';
import { facadeOf } from './facade.js';
import { filesUnder, root, tool } from './project.js';

const sources = filesUnder('src');
/** A folder named assets is shipped as it is. */
const assets = sources.filter((file) => file.includes(`${sep}assets${sep}`));
const modules = sources.filter((file) => file.endsWith('.ts') && !assets.includes(file));
const inDist = (file) => join(root, 'dist', file.slice(join(root, 'src').length));
const common = { absWorkingDir: root, write: false, logLevel: 'error' };

const outputs = new Map(assets.map((file) => [inDist(file), readFileSync(file)]));
// Copied, so that a bundled application has it too.
outputs.set(
  join(root, 'dist/sockjs/assets/sockjs.min.js'),
  readFileSync(new URL(import.meta.resolve('sockjs-client/dist/sockjs.min.js'))),
);
const collect = ({ outputFiles }) => {
  for (const { path, contents } of outputFiles) outputs.set(path, Buffer.from(contents));
};
const entryPoints = new Set([
  join(root, 'src/cli/main.ts'),
  ...modules.filter((file) => /^([^/\\]+[/\\])?index\.ts$/.test(relative(join(root, 'src'), file))),
  ...modules.flatMap(namedModules),
]);
const folders = [...new Set([...entryPoints].map(folderOf))];
await Promise.all(
  folders.map(async (folder) => {
    collect({ outputFiles: await compile([...entryPoints].filter((e) => folderOf(e) === folder)) });
  }),
);
for (const target of Object.values(JSON.parse(readFileSync(join(root, 'package.json'))).exports)) {
  const folder = /^\.\/dist\/(\w+)\/public\.js$/.exec(target.default)?.[1];
  if (!folder) continue;
  const index = join(root, 'src', folder, 'index.ts');
  const compiled = outputs.get(inDist(index).replace(/\.ts$/, '.js')).toString();
  outputs.set(join(root, target.default), Buffer.from(facadeOf(index, compiled)));
}
// A file named *.script.ts also becomes one self-contained file for a <script> tag.
for (const file of modules.filter((name) => name.endsWith('.script.ts'))) {
  const outfile = inDist(file).replace(/\.script\.ts$/, '.min.js');
  collect(
    await build({
      ...common,
      entryPoints: [file],
      outfile,
      bundle: true,
      minify: true,
      target: 'es2022',
    }),
  );
}

// Only what changed is written, so a build never disturbs a process that runs from dist/.
let changed = false;
for (const [path, contents] of outputs) {
  if (existsSync(path) && readFileSync(path).equals(contents)) continue;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents, {
    mode: contents.subarray(0, 2).toString() === '#!' ? 0o755 : 0o644,
  });
  changed = true;
}
const declarations = new Set(modules.map((file) => inDist(file).replace(/\.ts$/, '.d.ts')));
for (const path of filesUnder('dist')) {
  if (!outputs.has(path) && !declarations.has(path)) rmSync(path);
}

if (process.argv.includes('--types')) {
  const typesAt = statSync(join(root, 'dist/index.d.ts'), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changed || modules.some((file) => statSync(file).mtimeMs > typesAt)) {
    execFileSync(tool('tsc'), ['--noCheck'], { cwd: root, stdio: 'inherit' });
  }
}
