import { findCommand } from '../../test/support/needs.js';
import { LOAD_CORE } from './bench.js';

const TURN_MS = 100;

const lineOf = ({ path = '', expect = '', headers = {} }) =>
  [path, expect, ...Object.entries(headers).map(([name, value]) => `${name}: ${value}`)].join('\t');

/**
 * Loads `server` with wrk, and fails unless every reply has a good status and, if given, the body
 * `expect`. `headers` may be a list of header sets, which are used in turn. So are `calls`, a list of
 * `{ path, expect }`.
 */
export async function wrk(bench, server, url, options = {}) {
  if (!findCommand('wrk')) throw new Error('This suite needs wrk: apt-get install wrk');
  const { connections = 64, seconds = bench.seconds, depth = 1, method = 'GET' } = options;
  const { expect, headers = {} } = options;
  const calls = options.calls ?? [headers].flat().map((set) => ({ expect, headers: set }));
  const before = server.cpuSeconds();
  const load = bench.start(
    'wrk',
    ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '20s', '-s', 'support/wrk.lua', url],
    {
      cores: LOAD_CORE,
      env: { DEPTH: `${depth}`, METHOD: method, BODY: options.body },
    },
  );
  load.child.stdin.end(`${calls.map(lineOf).join('\n')}\n`);
  options.onStart?.(load.child);
  await load.exited;
  const cpu = server.cpuSeconds() - before;
  const result = JSON.parse(/^\{.*\}$/m.exec(load.output)?.[0] ?? '{}');
  if (!result.requests || result.failed > 0) {
    throw new Error(`Bad replies from ${url}:\n${load.output}\n${server.output.slice(-2000)}`);
  }
  return {
    requests: result.requests,
    perSecond: result.requests / result.seconds,
    perCpuSecond: result.requests / cpu,
    p99Ms: result.p99 / 1000,
  };
}

/**
 * One round for each `{ server, url }`. Their loads take turns of a tenth of a second, and are stopped
 * in between. So each server has the core to itself, and yet all meet the same drift of the machine.
 */
export async function wrkInTurns(bench, targets, options) {
  const loads = [];
  const onStart = (load) => loads.push(load) > 1 && load.kill('SIGSTOP');
  const seconds = bench.seconds * targets.length;
  const timer = setInterval(() => {
    loads[0].kill('SIGSTOP');
    loads.push(loads.shift());
    loads[0].kill('SIGCONT');
  }, TURN_MS);
  const run = ({ server, url }) => wrk(bench, server, url, { ...options, seconds, onStart });
  return Promise.all(targets.map(run)).finally(() => clearInterval(timer));
}

/** Loads `server` until its code is compiled. The JVM's compilers share its core, and take long. */
export async function warmUp(bench, server, url, options) {
  const load = (seconds) => wrk(bench, server, url, { ...options, seconds });
  if (!server.compilerSeconds) return void (await load(3));
  await load(10);
  for (let seconds = 10; seconds < 30; seconds += 2) {
    const [compiling, all] = [server.compilerSeconds(), server.cpuSeconds()];
    await load(2);
    if (server.compilerSeconds() - compiling < (server.cpuSeconds() - all) * 0.03) return;
  }
}
