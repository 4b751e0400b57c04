import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { root } from '../../scripts/project.js';
import { cli, start } from '../../test/support/processes.js';
import { cpuSecondsOf, statusOf, threadCpuSecondsOf } from './proc.js';
import { javaArgumentsOf } from './vertx.js';

const BUN = join(root, 'bench/peers/node_modules/@oven/bun-linux-x64/bin/bun');

/** A server and its load get a core each. Every contender of a row gets the same. */
export const SERVER_CORE = '0';
export const LOAD_CORE = '1';
/** Many short rounds, so that a drift in the machine's speed reaches every contender alike. */
const USUAL_ROUNDS = 9;

/** What a suite is given: it starts the contenders, and records rows of the table. */
export class Bench {
  rows = [];
  #started = [];
  #peers;
  #profile;

  constructor(suite, { quick, only, rounds, peers, profile }) {
    this.suite = suite;
    this.only = only;
    this.#peers = peers?.toLowerCase().split(',');
    this.#profile = profile && resolve(profile);
    this.rounds = quick ? 1 : Number(rounds ?? 15);
    this.seconds = 1;
  }

  /** False for a row that `--only` leaves out, so that its servers need not start. */
  wants(work) {
    return !this.only || work.toLowerCase().includes(this.only.toLowerCase());
  }

  /** Ours, which is the first, and the others that `--peers` names. */
  chosen(names) {
    return names.filter(
      (name, at) => at === 0 || (this.#peers?.includes(name.toLowerCase()) ?? true),
    );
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
    const { pid } = started.child;
    return Object.assign(started, {
      cpuSeconds: () => cpuSecondsOf(pid),
      residentMb: () => statusOf(pid, 'VmRSS') / 1024,
      threads: () => statusOf(pid, 'Threads'),
      peakMb: () => statusOf(pid, 'VmHWM') / 1024,
    });
  }

  /** Paths start at bench/. */
  node(file, args = [], options = {}) {
    return this.start(process.execPath, [file, ...args], options);
  }

  verticle(file, args = [], options = {}) {
    const log = `--logfile=${this.#profile}.v8.log`;
    const symbols = this.#profile ? ['--perf-basic-prof', '--no-logfile-per-isolate', log] : [];
    return this.start(process.execPath, [...symbols, cli, 'run', file, ...args], options);
  }

  /** Runs a class of bench/peers/vertx. It is compiled beforehand, so start-up counts no compiler. */
  vertx(name, args = [], options = {}) {
    const started = this.start('java', [...javaArgumentsOf(name), ...args], options);
    const compilerSeconds = () => threadCpuSecondsOf(started.child.pid, /^C\d Compiler/);
    return Object.assign(started, { compilerSeconds });
  }

  /** Bun reports no crash, fetches no package, and takes no proxy from the environment. */
  bun(file, options = {}) {
    if (!existsSync(BUN)) throw new Error('Bun is for Linux on x64. Leave it out with --peers.');
    const proxies = ['http_proxy', 'https_proxy', 'HTTP_PROXY', 'HTTPS_PROXY'];
    const env = {
      ...Object.fromEntries(proxies.map((name) => [name, undefined])),
      DO_NOT_TRACK: '1',
      BUN_ENABLE_CRASH_REPORTING: '0',
      ...options.env,
    };
    return this.start(BUN, ['--no-install', '--no-env-file', file], { ...options, env });
  }

  /** With `--profile`, has `perf` record a server until the returned function is called. */
  profile({ child }) {
    if (!this.#profile) return () => {};
    const args = ['record', '-g', '-F', '2000', '-o', this.#profile, '-p', `${child.pid}`];
    const perf = this.start('perf', args, { cores: LOAD_CORE });
    return () => perf.stop('SIGINT');
  }

  /**
   * Measures the contenders in turn, round after round. Each is a function that gives one figure,
   * and the first is ours. `targets` holds the wanted ratio of ours to a named other: at least that,
   * or at most with `lowerIsBetter`. `limit` bounds our own figure. With `together` they run at the
   * same time, which suits figures per CPU second that differ by less than the machine drifts.
   */
  async compare({ contenders, rounds = USUAL_ROUNDS, together = false, ...row }) {
    if (!this.wants(row.work)) return;
    const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
    for (let round = 0; round < Math.min(rounds, this.rounds); round++) {
      const take = async (name) => samples[name].push(await contenders[name]());
      if (together) await Promise.all(Object.keys(contenders).map(take));
      else for (const name of Object.keys(contenders)) await take(name);
    }
    this.record({ ...row, samples });
  }

  /**
   * For figures that were taken along with those of another row. Those `aside` get a table of their own.
   * `costs` holds the most that ours may lead a named other by, where that is ours with a feature on.
   */
  record({ work, unit, samples, targets = {}, costs, lowerIsBetter = false, limit, aside }) {
    this.rows.push({
      suite: this.suite,
      work,
      unit,
      samples,
      targets,
      costs,
      lowerIsBetter,
      limit,
      aside,
    });
    console.error(
      `${work} (${unit}): ${JSON.stringify(samples, (_, value) => (typeof value === 'number' ? Number(value.toPrecision(3)) : value))}`,
    );
  }

  /** Ends all that was started. */
  async close() {
    await Promise.all(this.#started.splice(0).map((started) => started.stop('SIGKILL')));
  }
}
