import assert from 'node:assert/strict';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { verticle } from '../../support/processes.js';

test('a stream of records crosses threads where Node may compile no text', async (t) => {
  const cwd = tempFolder({
    'echo.js': `export default ({ bus }) => void bus.consumer('echo', ({ body }) => body);`,
    'main.js': `export default async (ctx) => {
      await ctx.deploy('./echo.js', { worker: true });
      const asked = Array.from({ length: 3000 }, (_, id) => ctx.bus.request('echo', { id }));
      const wrong = (await Promise.all(asked)).filter(({ body }, id) => body.id !== id);
      ctx.log.info(wrong.length + ' wrong');
    };`,
  });
  const env = { NODE_OPTIONS: '--disallow-code-generation-from-strings' };
  const app = verticle(t, ['run', 'main.js'], { cwd, env });
  assert.equal((await app.printed(/(\d+) wrong/))[1], '0');
});
