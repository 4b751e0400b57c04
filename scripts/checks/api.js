// Compares the public types, the command's flags and the stored formats' samples with the record in api/.
// After an addition, `npm run check -- api --update` rewrites the record. A line that goes is a break.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { exportsOf, find, reachableFrom } from '../declarations.js';
import { filesUnder, root } from '../project.js';

const subpaths = Object.entries(JSON.parse(readFileSync(join(root, 'package.json'))).exports)
  .filter(([, target]) => target.types)
  .map(([path, target]) => [
    path.slice(2) || 'core',
    join(root, target.types),
    join(root, target.default),
  ]);

function types() {
  const exported = new Set(
    subpaths.flatMap(([, file]) => exportsOf(file).map((name) => find(file, name)?.id)),
  );
  return subpaths.map(([name, file]) => {
    const declarations = reachableFrom(file, exported).map(({ text }) => text);
    return [`${name}.txt`, [...exportsOf(file).map((n) => `export ${n}`), '', ...declarations]];
  });
}

function flags() {
  const help = (...args) =>
    execFileSync(process.execPath, [join(root, 'dist/cli/main.js'), ...args, '--help']).toString();
  const [, commands] = help().split('Commands:');
  return commands.match(/(?<=^ {2})(?!help)\w+/gm).flatMap((command) => {
    const text = help(command);
    return [/^Usage: (.*)/.exec(text)[1], ...text.match(/^ {2}-\S+(?: \S+)*/gm)];
  });
}

function formats() {
  return filesUnder('test/formats')
    .filter((file) => !file.endsWith('.test.js'))
    .map((file) => {
      const hash = createHash('sha256').update(readFileSync(file)).digest('hex');
      return `${hash.slice(0, 16)} ${relative(root, file)}`;
    });
}

/** What the types do not show, nobody may come to depend on. */
async function untypedExports() {
  const problems = [];
  for (const [name, types, module] of subpaths) {
    for (const key of Object.keys(await import(pathToFileURL(module)))) {
      if (exportsOf(types).includes(key)) continue;
      problems.push(`${name} exports the internal ${key}: point its subpath at public.js`);
    }
  }
  return problems;
}

export default async function checkApi() {
  return [...(await untypedExports()), ...differences()];
}

function differences() {
  const folder = join(root, 'api');
  const now = new Map(
    [...types(), ['command.txt', flags()], ['formats.txt', formats()]].map(([name, lines]) => [
      name,
      `${lines.join('\n')}\n`,
    ]),
  );
  if (process.argv.includes('--update')) {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder);
    for (const [name, text] of now) writeFileSync(join(folder, name), text);
  }
  const names = new Set([...now.keys(), ...filesUnder('api').map((file) => basename(file))]);
  return [...names].flatMap((name) => {
    const recorded = existsSync(join(folder, name)) ? readFileSync(join(folder, name), 'utf8') : '';
    const actual = now.get(name) ?? '';
    if (recorded === actual) return [];
    const only = (one, other) =>
      one.split('\n').filter((line) => !other.split('\n').includes(line));
    return [
      `api/${name} differs. If nothing breaks, run: npm run check -- api --update`,
      ...only(recorded, actual).map((line) => `- ${line}`),
      ...only(actual, recorded).map((line) => `+ ${line}`),
    ];
  });
}
