import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesUnder, root } from '../../scripts/project.js';
import { tempFolder } from '../../test/support/files.js';
import { urlOf } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { wrk } from '../support/wrk.js';

// The variants share one core.
const WARM_UP_SECONDS = 8;
const TURN_SECONDS = 4;
const expect = '{"text":"Hello world"}';

/** Each check for a probe or a trace on the paths that are measured, and what is left without it. */
const CHECKS = [
  [/const \{ deliver \} = [^;]+;\s+result = [^;]+;/, 'result = this.#handle(message);'],
  [/const meter = this\.meterOf\(address\);/, 'const meter = undefined;'],
  [/this\.#meter \?\?= [^;]+;\s+this\.#meter\?\.delivered\(\);/, ''],
  [/options \|\| this\.ambient\.active/, 'options'],
  [/ \|\| thread\.ambient\.current\?\.user/, ''],
  [/if \([^)]+\) this\.#deliverInContext\(envelope\);\s+else /, ''],
  [/ && this\.thread\.probes\.post === (undefined|void 0)/, ''],
  [/const \{ probes, verticle \} = [^;]+;\s+if \([^)]+\) ([^;]+;)\s+else [^;]+;/, '$1'],
];

/** A copy of the built package from which those checks are cut. */
function copyWithoutChecks() {
  const folder = tempFolder();
  for (const part of ['package.json', 'dist', 'bench/ours', 'bench/support']) {
    cpSync(join(root, part), join(folder, part), { recursive: true });
  }
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  const modules = ['core/bus', 'io/http'].flatMap((name) => filesUnder(`dist/${name}`, folder));
  for (const [check, rest] of CHECKS) {
    const found = modules.filter((file) => check.test(readFileSync(file, 'utf8')));
    assert.equal(found.length, 1, `dist/ no longer has this check once: ${check}`);
    writeFileSync(found[0], readFileSync(found[0], 'utf8').replace(check, rest));
  }
  return folder;
}

export default async function (bench) {
  const all = {
    off: [root, 'off'],
    'built without telemetry': [copyWithoutChecks(), 'off'],
    'metrics on': [root, 'metrics'],
    'traces of 1%': [root, 'ratio'],
    "1% by the SDK's sampler": [root, 'sampler'],
    'traces on': [root, 'traces'],
  };
  const variants = Object.fromEntries(
    bench.chosen(Object.keys(all)).map((name) => [name, all[name]]),
  );
  const env = Object.fromEntries(
    Object.keys(process.env).flatMap((name) =>
      name.startsWith('OTEL_') ? [[name, undefined]] : [],
    ),
  );

  async function row({ kind, ...rest }, drive) {
    if (!bench.wants(rest.work)) return;
    const samples = Object.fromEntries(Object.keys(variants).map((name) => [name, []]));
    // New processes for each round: two runs of the same code are compiled differently, and stay
    // further apart than the target allows.
    for (let round = 0; round < bench.rounds; round++) {
      const measures = await Promise.all(
        Object.values(variants).map(([folder, telemetry]) => {
          const file = join(folder, 'bench/ours/observed.js');
          return drive(bench.node(file, [kind, telemetry], { cores: SERVER_CORE, env }));
        }),
      );
      const together = (seconds) => Promise.all(measures.map((measure) => measure(seconds)));
      await together(WARM_UP_SECONDS);
      const figures = await together(TURN_SECONDS);
      for (const [at, taken] of Object.values(samples).entries()) taken.push(figures[at]);
      await bench.close();
    }
    bench.record({ ...rest, samples, targets: { 'built without telemetry': 0.98 } });
  }

  await row(
    {
      work: 'Telemetry off: HTTP route that asks the bus',
      unit: 'requests per CPU second',
      kind: 'http',
      costs: { 'metrics on': 1.05, 'traces of 1%': 1.3 },
    },
    async (server) => {
      const url = `${await urlOf(server)}/hello/world`;
      return async (seconds) => (await wrk(bench, server, url, { expect, seconds })).perCpuSecond;
    },
  );
  await row(
    {
      work: 'Telemetry off: bus request on one thread',
      unit: 'requests per CPU second',
      kind: 'bus',
      costs: { 'metrics on': 1.25 },
    },
    (started) => {
      let turns = 0;
      return async (seconds) => {
        started.child.stdin.write(`256 ${seconds}\n`);
        return Number((await started.printed(/rate ([\d.]+)\n/, ++turns))[1]);
      };
    },
  );
}
