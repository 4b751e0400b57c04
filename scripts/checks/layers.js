// Imports point down the layers, or sideways, and enter a folder through its index. No folders or
// files form a cycle, and no module has a variable of its own.
import { readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { filesUnder, src } from '../project.js';

/** From the bottom up. */
const LAYERS = ['base', 'core', 'io', 'features', 'tools'];
/** `base/values` copies to and from `Buffer`, so only a server uses it. */
const FOR_BROWSERS = /^(?:base(?!\/values)|features\/client|tools\/pages)\//;

const IMPORT = /^(?:import|export)\s[^;'`]*?'([^']+)';|\bimport\('([^']+)'\)/gm;
const VARIABLE = /^(?:export )?(?:let|var) (\w+)/gm;

const folderOf = (path) => (path === 'index.ts' ? 'core/' : path.split('/', 2).join('/'));
const layerOf = (path) => LAYERS.indexOf(folderOf(path).split('/')[0]);

export default function checkLayers(source = src) {
  const pathOf = (file) => relative(source, file).split(sep).join('/');
  const problems = [];
  const folders = new Map();
  const files = new Map();
  const link = (graph, from, to) => graph.set(from, [...(graph.get(from) ?? []), to]);

  for (const file of filesUnder('.', source).filter((name) => /\.tsx?$/.test(name))) {
    const from = pathOf(file);
    if (from.includes('/assets/')) continue;
    const text = readFileSync(file, 'utf8');
    const complain = (fault) => problems.push(`${from}: ${fault}`);
    if (layerOf(from) < 0) complain('it is in no layer');
    for (const [, name] of text.matchAll(VARIABLE)) complain(`${name} is state of the module`);
    for (const match of text.matchAll(IMPORT)) {
      const specifier = match[1] ?? match[2];
      if (/^node:|\/values\/index/.test(specifier) && FOR_BROWSERS.test(from)) {
        complain(`runs in a browser, but imports ${specifier}`);
      }
      if (!specifier.startsWith('.')) continue;
      const to = pathOf(join(dirname(file), specifier)).replace(/\.js$/, '.ts');
      link(files, from.replace(/\.tsx$/, '.ts'), to);
      const folder = folderOf(to);
      if (folder === folderOf(from)) continue;
      if (to !== `${folder}/index.ts`) complain(`use ${folder} through its index`);
      if (layerOf(to) > layerOf(from)) complain(`${folder} is in a higher layer`);
      link(folders, folderOf(from), folder);
    }
  }
  return [...problems, ...cyclesIn(folders), ...cyclesIn(files)];
}

function cyclesIn(graph) {
  const cycles = [];
  const clear = new Set();
  const visit = (name, trail) => {
    const start = trail.indexOf(name);
    if (start >= 0) return cycles.push(`A cycle: ${[...trail.slice(start), name].join(' > ')}`);
    if (clear.has(name)) return;
    for (const next of new Set(graph.get(name))) visit(next, [...trail, name]);
    clear.add(name);
  };
  for (const name of graph.keys()) visit(name, []);
  return cycles;
}
