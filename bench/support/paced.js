import { LOAD_CORE } from './bench.js';

/** The 99th percentile, in milliseconds, at `rate` requests per second. Every reply is checked. */
export async function p99At(bench, url, { rate, seconds, calls, method = 'GET' }) {
  const args = [new URL(url).port, method, `${rate}`, `${seconds}`];
  const load = bench.node('support/paced-load.js', args, { cores: LOAD_CORE });
  load.child.stdin.end(JSON.stringify(calls));
  return Number((await load.printed(/p99 (\S+)\n/))[1]);
}
