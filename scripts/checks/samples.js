// Type-checks each ```ts block of the docs and of JSDoc as a module of its own, against the built
// types. A block may use `ctx` without declaring it. One that starts with `// name.ts` can be
// imported by that name.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { exportsOf, find } from '../declarations.js';
import { filesUnder, root, tool } from '../project.js';

export default function checkSamples() {
  const out = join(root, '.samples');
  rmSync(out, { recursive: true, force: true });
  const write = (name, text) => {
    mkdirSync(dirname(join(out, name)), { recursive: true });
    writeFileSync(join(out, name), text);
  };
  const pages = [join(root, 'README.md'), ...filesUnder('docs'), ...filesUnder('examples')].filter(
    (file) => file.endsWith('.md'),
  );
  const sources = filesUnder('src').filter((file) => file.endsWith('.ts'));
  const origins = new Map();
  for (const page of [...pages, ...sources].map((file) => relative(root, file))) {
    const written = readFileSync(join(root, page), 'utf8');
    const text = page.endsWith('.ts') ? written.replace(/^ +\* ?/gm, '') : written;
    for (const { 1: code, index } of text.matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)) {
      const line = text.slice(0, index).split('\n').length;
      const named = join(page, /^\/\/ ([\w/.-]+\.ts)\b/.exec(code)?.[1] ?? `${line}.ts`);
      const name = origins.has(named) ? join(dirname(named), `${line}.ts`) : named;
      origins.set(name, { page, line });
      write(name, code);
    }
  }
  write('ambient.d.ts', "declare const ctx: import('verticle').Context;\n");
  const compilerOptions = {
    target: 'ES2023',
    lib: ['ES2023', 'ESNext.Disposable', 'DOM', 'DOM.Iterable'],
    module: 'NodeNext',
    moduleDetection: 'force',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    allowImportingTsExtensions: true,
    noEmit: true,
  };
  // The examples are what users copy, so they are held to the same types.
  write(
    'tsconfig.json',
    JSON.stringify({ compilerOptions, include: ['.', '../examples/**/*.ts', '../test/types'] }),
  );
  const { stdout, status } = spawnSync(tool('tsc'), ['--pretty', 'false'], {
    cwd: out,
    encoding: 'utf8',
  });
  rmSync(out, { recursive: true });
  if (status === 0) return subpathsWithNoExample();
  return stdout
    .trim()
    .split('\n')
    .map((problem) =>
      problem.replace(/^(.+?)\((\d+),\d+\)/, (whole, name, line) => {
        const origin = origins.get(name);
        return origin ? `${origin.page}:${origin.line + Number(line)}` : whole;
      }),
    );
}

function subpathsWithNoExample() {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json')));
  const hasExample = (index) => (name) => {
    const { file } = find(index, name) ?? {};
    return file && readFileSync(file, 'utf8').includes('@example');
  };
  return Object.entries(exports)
    .filter(([, { types }]) => types)
    .map(([subpath, { types }]) => [subpath, join(root, types)])
    .filter(([, index]) => !exportsOf(index).some(hasExample(index)))
    .map(([subpath]) => `verticle${subpath.slice(1)} has no function with an @example`);
}
