import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root, tool } from '../../scripts/project.js';
import { chartOf } from './chart.js';
import { headlinesOf, tableOf } from './table.js';

const PEERS =
  /^(Fastify|Vert\.x|Moleculer|Socket\.IO|Aedes|Mosquitto|opossum$|ws$|node:net|postMessage)/;
const HEADLINES = [
  'JSON route with a parameter',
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

/** Puts one run's figures in the docs, so that the table, the chart and the README cannot differ. */
export function publish({ machine, rows }) {
  fill('docs/performance.md', `${machine}.\n\n${tableOf(rows)}`);
  fill('README.md', headlinesOf(HEADLINES.map((name) => rows.find(({ work }) => work === name))));
  writeFileSync(join(root, 'docs/images/performance.svg'), chartOf(rows, PEERS));
}
