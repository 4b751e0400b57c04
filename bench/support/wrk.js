import { findCommand } from '../../test/support/needs.js';
import { LOAD_CORE } from './bench.js';

/**
 * Loads `server` with wrk, and fails unless every reply has a good status and, if given, the body
 * `expect`. `headers` may be a list of header sets, which are used in turn.
 */
export async function wrk(bench, server, url, options = {}) {
  if (!findCommand('wrk')) throw new Error('This suite needs wrk: apt-get install wrk');
  const { connections = 64, seconds = bench.seconds, depth = 1, method = 'GET' } = options;
  const headerSets = [options.headers ?? {}].flat().map((headers) =>
    Object.entries(headers)
      .map(([name, value]) => `${name}: ${value}`)
      .join('\t'),
  );
  const before = server.cpuSeconds();
  const load = bench.start(
    'wrk',
    ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '20s', '-s', 'support/wrk.lua', url],
    {
      cores: LOAD_CORE,
      env: { DEPTH: `${depth}`, METHOD: method, BODY: options.body, EXPECT: options.expect },
    },
  );
  load.child.stdin.end(`${headerSets.join('\n')}\n`);
  await load.exited;
  const cpu = server.cpuSeconds() - before;
  const result = JSON.parse(/^\{.*\}$/m.exec(load.output)?.[0] ?? '{}');
  if (!result.requests || result.failed > 0) {
    throw new Error(`Bad replies from ${url}:\n${load.output}\n${server.output.slice(-2000)}`);
  }
  return {
    perSecond: result.requests / result.seconds,
    perCpuSecond: result.requests / cpu,
    p99Ms: result.p99 / 1000,
  };
}
