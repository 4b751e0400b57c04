import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../scripts/project.js';
import { classpathOf } from '../../test/support/maven.js';
import { cache } from '../../test/support/needs.js';
import { cli, start } from '../../test/support/processes.js';

/** A server and its load get a core each. Every contender of a row gets the same. */
export const SERVER_CORE = '0';
export const LOAD_CORE = '1';

/** What a suite is given: it starts the contenders, and records rows of the table. */
export class Bench {
  rows = [];
  #started = [];

  constructor(suite, { quick, only }) {
    this.suite = suite;
    this.only = only;
    // Many short rounds, so that a drift in the machine's speed reaches every contender alike.
    this.rounds = quick ? 1 : 15;
    this.seconds = 1;
  }

  /** False for a row that `--only` leaves out, so that its servers need not start. */
  wants(work) {
    return !this.only || work.toLowerCase().includes(this.only.toLowerCase());
  }

  /** As `start` of the tests, on the given cores, and with what the process has used. */
  start(command, args, { cores, ...options } = {}) {
    const line = [...(cores ? ['taskset', '-c', cores] : []), command, ...args];
    const started = start(undefined, line[0], line.slice(1), {
      cwd: join(root, 'bench'),
      ...options,
      // Extra certificates make Node parse its whole trust store at each start, which is no default.
      env: {
        HOST: '127.0.0.1',
        NODE_ENV: 'production',
        NODE_EXTRA_CA_CERTS: undefined,
        ...options.env,
      },
    });
    this.#started.push(started);
    const proc = (name) => readFileSync(`/proc/${started.child.pid}/${name}`, 'utf8');
    const megabytes = (field) => new RegExp(`${field}:\\s+(\\d+)`).exec(proc('status'))[1] / 1024;
    return Object.assign(started, {
      /** User and system time of all its threads. */
      cpuSeconds() {
        const fields = proc('stat').split(') ')[1].split(' ');
        return (Number(fields[11]) + Number(fields[12])) / 100;
      },
      residentMb: () => megabytes('VmRSS'),
      threads: () => Number(/Threads:\s+(\d+)/.exec(proc('status'))[1]),
      peakMb: () => megabytes('VmHWM'),
    });
  }

  /** Paths start at bench/. */
  node(file, args = [], options = {}) {
    return this.start(process.execPath, [file, ...args], options);
  }

  verticle(file, args = [], options = {}) {
    return this.node(cli, ['run', file, ...args], options);
  }

  /** Runs a class of bench/peers/vertx. It is compiled beforehand, so start-up counts no compiler. */
  vertx(name, args = [], options = {}) {
    if (!existsSync(join(cache, 'vertx.classpath'))) {
      execFileSync('bash', [join(root, '.ci/install/vertx.sh')], { stdio: 'inherit' });
    }
    const classes = join(cache, 'vertx-classes');
    const path = `${classes}:${classpathOf('vertx')}`;
    if (!compiled.has(name)) {
      const source = join(root, 'bench/peers/vertx', `${name}.java`);
      execFileSync('javac', ['-proc:none', '-cp', path, '-d', classes, source], {
        stdio: 'inherit',
      });
      compiled.add(name);
    }
    return this.start('java', ['-cp', path, name, ...args], options);
  }

  /**
   * Measures the contenders in turn, round after round. Each is a function that gives one figure,
   * and the first is ours. `targets` holds the wanted ratio of ours to a named other: at least that,
   * or at most with `lowerIsBetter`. `limit` bounds our own figure. With `together` they run at the
   * same time, which suits figures per CPU second that differ by less than the machine drifts.
   */
  async compare({ contenders, rounds = this.rounds, together = false, ...row }) {
    if (!this.wants(row.work)) return;
    const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
    for (let round = 0; round < Math.min(rounds, this.rounds); round++) {
      const take = async (name) => samples[name].push(await contenders[name]());
      if (together) await Promise.all(Object.keys(contenders).map(take));
      else for (const name of Object.keys(contenders)) await take(name);
    }
    this.record({ ...row, samples });
  }

  /** For figures that were taken along with those of another row. */
  record({ work, unit, samples, targets = {}, lowerIsBetter = false, limit }) {
    this.rows.push({ suite: this.suite, work, unit, samples, targets, lowerIsBetter, limit });
    console.error(
      `${work} (${unit}): ${JSON.stringify(samples, (_, value) => (typeof value === 'number' ? Number(value.toPrecision(3)) : value))}`,
    );
  }

  /** Ends all that was started. */
  async close() {
    await Promise.all(this.#started.splice(0).map((started) => started.stop('SIGKILL')));
  }
}

const compiled = new Set();
