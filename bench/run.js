// Runs every suite in bench/suites, or the named ones: npm run bench -- http bus
// docs/performance.md explains the flags.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { root } from '../scripts/project.js';
import { Bench } from './support/bench.js';
import { merge } from './support/merge.js';
import { publish } from './support/publish.js';
import { tableOf } from './support/table.js';

const { values: flags, positionals } = parseArgs({
  options: {
    quick: { type: 'boolean' },
    out: { type: 'string' },
    from: { type: 'string', multiple: true, default: [] },
    only: { type: 'string' },
    rounds: { type: 'string' },
    peers: { type: 'string' },
    profile: { type: 'string' },
    publish: { type: 'boolean' },
  },
  allowPositionals: true,
});
const all = readdirSync(join(root, 'bench/suites')).map((file) => file.replace(/\.js$/, ''));
const unknown = positionals.find((name) => !all.includes(name));
if (unknown) throw new Error(`There is no suite "${unknown}". There are: ${all.join(', ')}.`);
if (flags.rounds !== undefined && !/^[1-9]\d*$/.test(flags.rounds)) {
  throw new Error(`--rounds takes a whole number from 1, not "${flags.rounds}".`);
}
const suites = positionals.length > 0 || flags.from.length > 0 ? positionals : all;

const machine = `Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}`;
const run = {
  machine,
  rough: ['quick', 'rounds', 'peers', 'profile'].some((name) => flags[name]),
  rows: [],
};
const earlier = flags.from.map((file) => JSON.parse(readFileSync(file, 'utf8')));
if (flags.publish) {
  const covered = [...(flags.only ? [] : suites), ...merge(earlier).rows.map(({ suite }) => suite)];
  const lacking = all.filter((suite) => !covered.includes(suite));
  if (lacking.length > 0) throw new Error(`--publish lacks the suites ${lacking.join(', ')}.`);
  if ([...earlier, run].some(({ rough }) => rough)) {
    throw new Error('--publish takes no figures from --quick, --rounds, --peers or --profile.');
  }
}

const peers = join(root, 'bench/peers');
const { dependencies } = JSON.parse(readFileSync(join(peers, 'package.json')));
if (!Object.keys(dependencies).every((name) => existsSync(join(peers, 'node_modules', name)))) {
  execSync('npm ci --ignore-scripts --no-audit --no-fund', { cwd: peers, stdio: 'inherit' });
}

for (const suite of suites) {
  const bench = new Bench(suite, flags);
  try {
    await (await import(`./suites/${suite}.js`)).default(bench);
  } catch (error) {
    console.error(`The suite ${suite} failed:`, error);
    process.exitCode = 1;
  } finally {
    await bench.close();
  }
  run.rows.push(...bench.rows);
}

const results = merge(suites.length > 0 ? [...earlier, run] : earlier);
if (results.rows.length === 0 && flags.only && !process.exitCode) {
  throw new Error(`No row has "${flags.only}" in its name.`);
}
console.log(`\n${results.machine}\n\n${tableOf(results.rows)}`);
if (flags.out) writeFileSync(flags.out, JSON.stringify(results, null, 2));
if (flags.publish && !process.exitCode) publish(results);
process.exit();
