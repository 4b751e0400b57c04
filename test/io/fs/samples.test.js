import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { runtimeFor } from '../../support/runtime.js';

const page = readFileSync(new URL('../../../docs/files.md', import.meta.url), 'utf8');
const sections = page.split(/^## /m).filter((section) => section.includes('```ts'));
assert.ok(sections.length > 0);

for (const section of sections) {
  test(`the samples under "${section.split('\n')[0]}" hold, both ways`, async (t) => {
    const samples = [...section.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
    assert.deepEqual(
      samples.map((code) => code.includes('await ')),
      [true, false],
    );
    globalThis.ctx = (await runtimeFor(t)).ctx;
    for (const code of samples) {
      process.chdir(tempFolder());
      const linked = code.replace(/(?<=from ')verticle[^']*/g, (name) => import.meta.resolve(name));
      await import(`data:text/javascript,${encodeURIComponent(linked)}`);
    }
  });
}
