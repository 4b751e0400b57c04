// Runs every suite in bench/suites, or the named ones: npm run bench -- http bus
// [--quick] [--only ROW] [--out FILE] [--publish]
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { root } from '../scripts/project.js';
import { Bench } from './support/bench.js';
import { publish } from './support/publish.js';
import { tableOf } from './support/table.js';

const { values: flags, positionals } = parseArgs({
  options: {
    quick: { type: 'boolean' },
    out: { type: 'string' },
    only: { type: 'string' },
    publish: { type: 'boolean' },
  },
  allowPositionals: true,
});
const all = readdirSync(join(root, 'bench/suites')).map((file) => file.replace(/\.js$/, ''));
const unknown = positionals.find((name) => !all.includes(name));
if (unknown) throw new Error(`There is no suite "${unknown}". There are: ${all.join(', ')}.`);
if (flags.publish && (positionals.length > 0 || flags.quick || flags.only)) {
  throw new Error('--publish takes a whole run: no suite, --quick or --only.');
}

const peers = join(root, 'bench/peers');
const { dependencies } = JSON.parse(readFileSync(join(peers, 'package.json')));
if (!Object.keys(dependencies).every((name) => existsSync(join(peers, 'node_modules', name)))) {
  execSync('npm ci --ignore-scripts --no-audit --no-fund', { cwd: peers, stdio: 'inherit' });
}

const rows = [];
for (const suite of positionals.length > 0 ? positionals : all) {
  const bench = new Bench(suite, flags);
  try {
    await (await import(`./suites/${suite}.js`)).default(bench);
  } catch (error) {
    console.error(`The suite ${suite} failed:`, error);
    process.exitCode = 1;
  } finally {
    await bench.close();
  }
  rows.push(...bench.rows);
}

const machine = `Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}`;
console.log(`\n${machine}\n\n${tableOf(rows)}`);
if (flags.out) writeFileSync(flags.out, JSON.stringify({ machine, rows }, null, 2));
if (flags.publish && !process.exitCode) publish({ machine, rows });
process.exit();
