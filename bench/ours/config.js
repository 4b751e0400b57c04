// Reads one generated file for each line of the input, and prints the CPU time that a read takes.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createRuntime } from 'verticle';
import { openConfig } from 'verticle/config';
import { tempFolder } from '../../test/support/files.js';

const ref = (path) => `\${${path}}`;
/** For each format: the start of a file, the text of service `n`, and the end. */
const WRITERS = {
  json: [
    '{\n',
    (n) => `"s${n}": { "host": "h${n}.test", "port": ${n}, "tls": true },\n`,
    '"end": 1 }',
  ],
  'json with comments': [
    '{\n',
    (n) => `s${n}: { host: "h${n}.test", port: ${n}, tls: true }, // ${n}\n`,
    '}',
  ],
  properties: ['', (n) => `s${n}.host = h${n}.test\ns${n}.port = ${n}\ns${n}.tls = true\n`, ''],
  env: ['', (n) => `s${n}.host="h${n}.test"\ns${n}.port=${n}\ns${n}.tls=true\n`, ''],
  yaml: [
    'base: &base { tls: true }\n',
    (n) => `s${n}:\n  <<: *base\n  host: h${n}.test\n  port: ${n}\n`,
    '',
  ],
  hocon: [
    'base.tls = true\n',
    (n) => `s${n} = ${ref('base')} { host = h${n}.test, port = ${n} }\nall += ${n}\n`,
    '',
  ],
  raw: ['', (n) => `service ${n} is at h${n}.test\n`, ''],
};

const ctx = await createRuntime();
const fileWith = (text) => join(tempFolder({ file: text }), 'file');
for await (const line of createInterface(process.stdin)) {
  const { name, count, reads } = JSON.parse(line);
  const [start, service, end] = WRITERS[name];
  const text = start + Array.from({ length: count }, (_, n) => service(n)).join('') + end;
  const config = { path: fileWith(text), hierarchical: true, 'raw.key': 'text' };
  const stores = [{ type: 'file', format: name.split(' ')[0], config }];
  const last = count - 1;
  const before = process.cpuUsage();
  for (let read = 0; read < reads; read++) {
    const opened = await openConfig(ctx, { stores, scanPeriod: 0 });
    const { current } = opened;
    if (name === 'raw') assert.equal(current.text, text);
    else assert.deepEqual(current[`s${last}`], { host: `h${last}.test`, port: last, tls: true });
    await opened.close();
  }
  const { user, system } = process.cpuUsage(before);
  console.log(`took ${(user + system) / 1000 / reads}`);
}
await ctx.close();
