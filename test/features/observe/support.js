import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { eventually } from '../../support/runtime.js';

for (const name of Object.keys(process.env)) if (name.startsWith('OTEL_')) delete process.env[name];

export const fixture = (name) => new URL(`./fixtures/${name}.js`, import.meta.url);
export const LOCAL = { host: '127.0.0.1', port: 0 };
export const urlAt = ({ port }) => `http://127.0.0.1:${port}`;

const LABEL = String.raw`([a-zA-Z_]\w*)="((?:[^"\\\n]|\\["\\n])*)"`;
const LINE = new RegExp(
  String.raw`^(?<name>[a-zA-Z_]\w*)(?:\{(?<labels>${LABEL}(?:,${LABEL})*)\})? (?<value>\S+)$`,
);

/** Reads a scrape as strictly as Prometheus does. `sum` adds up the series that have the given labels. */
export async function scrape(base) {
  const response = await fetch(`${base}/metrics`);
  assert.equal(response.headers.get('content-type'), 'text/plain; version=0.0.4; charset=utf-8');
  const text = await response.text();
  const types = new Map();
  const series = new Map();
  assert.ok(text.endsWith('\n'));
  for (const line of text.slice(0, -1).split('\n')) {
    const [, name, type] = /^# TYPE (\w+) (counter|gauge|histogram)$/.exec(line) ?? [];
    assert.ok(!types.has(name), `${name} is described twice`);
    if (type) types.set(name, type);
    if (type || line.startsWith('# HELP ')) continue;
    const parts = LINE.exec(line)?.groups ?? assert.fail(`Not a sample: ${line}`);
    const [family, kind] = [...types].at(-1);
    assert.match(
      parts.name,
      new RegExp(`^${family}${kind === 'histogram' ? '_(bucket|sum|count)' : ''}$`),
    );
    const pairs = [...(parts.labels ?? '').matchAll(new RegExp(LABEL, 'g'))];
    const labels = Object.fromEntries(
      pairs.map(([, key, value]) => [key, JSON.parse(`"${value}"`)]),
    );
    const key = line.slice(0, line.lastIndexOf(' '));
    assert.ok(!series.has(key) && Number.isFinite(Number(parts.value)), line);
    series.set(key, { name: parts.name, kind, labels, value: Number(parts.value) });
  }
  const find = (name, wanted = {}) =>
    [...series.values()].filter(
      (one) =>
        one.name === name &&
        Object.entries(wanted).every(([key, value]) => one.labels[key] === value),
    );
  const sum = (...args) => find(...args).reduce((total, { value }) => total + value, 0);
  return { series, find, sum };
}

/** Blocks one thread of `counted.js`, until the result is called or the test ends. */
export async function block(t, ctx) {
  const gate = new Int32Array(new SharedArrayBuffer(8));
  const release = () => {
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
  };
  t.after(release);
  const channel = new BroadcastChannel(randomUUID());
  await ctx.bus.request('block', channel.name);
  channel.postMessage({ gate });
  channel.close();
  await eventually(() => Atomics.load(gate, 1));
  return release;
}
