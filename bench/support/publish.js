import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root, tool } from '../../scripts/project.js';
import { chartOf } from './chart.js';
import { headlinesOf, tableOf } from './table.js';

const PEERS =
  /^(Fastify|Bun|Vert\.x|Moleculer|Socket\.IO|Aedes|Mosquitto|opossum$|ws$|node:net|postMessage)/;
const HEADLINES = [
  'Route that returns JSON',
  'Route that selects one row',
  'Route that selects 20 rows side by side',
  'Route that calls a plain HTTP service',
  'JSON route, pipelined 16 deep',
  'Bus request on one thread',
  'Bus request between two threads',
  'JSON route, resident memory under load',
  'Time to first reply',
];

function fill(page, text) {
  const file = join(root, page);
  const between = /(?<=<!-- figures -->\n).*?(?=<!-- \/figures -->)/s;
  writeFileSync(
    file,
    readFileSync(file, 'utf8').replace(between, () => `${text}\n`),
  );
  execFileSync(tool('biome'), ['format', '--write', page], { cwd: root });
}

/** Puts figures in the docs, all at once, so that the table, the chart and the README cannot differ. */
export function publish({ machine, rows }) {
  const main = rows.filter(({ aside }) => !aside);
  const headlines = HEADLINES.map((name) => {
    const row = main.find(({ work }) => work === name);
    if (!row) throw new Error(`The README needs the row "${name}".`);
    return row;
  });
  fill('docs/performance.md', `${machine}.\n\n${tableOf(rows)}`);
  fill('README.md', headlinesOf(headlines));
  writeFileSync(join(root, 'docs/images/performance.svg'), chartOf(main, PEERS));
}
