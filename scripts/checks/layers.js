// Imports point down the layers, or sideways with no cycle, and enter a folder through its index.
import { readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { filesUnder, root } from '../project.js';

/** From the bottom up. The first runs in a browser too. */
const LAYERS = [
  'errors address model client',
  'runtime bus shared extend',
  'http net tls fs streams sql',
  'web sockjs bridge auth config breaker mqtt cluster queue discovery rest observe',
  'cli bundle init codegen console repl testing',
].map((names) => names.split(' '));
const CORE = 1;

const IMPORT = /^(?:import|export)\s[^;'`]*?'([^']+)';|\bimport\('([^']+)'\)/gm;

const layerOf = (folder) =>
  folder === 'index.ts' ? CORE : LAYERS.findIndex((names) => names.includes(folder));

export default function checkLayers(source = join(root, 'src')) {
  const problems = [];
  const uses = new Map();
  for (const file of filesUnder('.', source).filter((name) => name.endsWith('.ts'))) {
    const path = relative(source, file);
    const [from] = path.split(sep);
    if (path.includes(`${sep}assets${sep}`)) continue;
    if (layerOf(from) < 0) problems.push(`${path}: ${from} is in no layer`);
    for (const match of readFileSync(file, 'utf8').matchAll(IMPORT)) {
      const specifier = match[1] ?? match[2];
      if (specifier.startsWith('node:') && layerOf(from) === 0) {
        problems.push(`${path}: runs in a browser, but imports ${specifier}`);
      }
      if (!specifier.startsWith('.')) continue;
      const [to, ...inside] = relative(source, join(dirname(file), specifier)).split(sep);
      if (to === from) continue;
      if (inside.join('/') !== 'index.js') problems.push(`${path}: use ${to} through its index`);
      if (layerOf(to) > layerOf(from)) problems.push(`${path}: ${to} is in a higher layer`);
      uses.set(from, (uses.get(from) ?? new Set()).add(to));
    }
  }
  const clear = new Set();
  const visit = (folder, trail) => {
    if (trail.includes(folder)) return problems.push(`A cycle: ${[...trail, folder].join(' > ')}`);
    if (clear.has(folder)) return;
    for (const next of uses.get(folder) ?? []) visit(next, [...trail, folder]);
    clear.add(folder);
  };
  for (const folder of uses.keys()) visit(folder, []);
  return problems;
}
