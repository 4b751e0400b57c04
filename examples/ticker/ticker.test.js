import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { launchChromium, needsChromium } from '../../test/support/chromium.js';
import { freePort, verticle } from '../../test/support/processes.js';
import { eventually } from '../../test/support/runtime.js';

const main = fileURLToPath(new URL('./main.ts', import.meta.url));
const numbersOn = (page) => page.locator('li').allTextContents();

test('two pages show the same numbers, and ours outlives a restart', needsChromium(), async (t) => {
  const env = { PORT: String(await freePort()) };
  const run = async () => {
    const args = ['run', main, '--instances', '2', '--conf', '{"vertxPort":0}'];
    const server = verticle(t, args, { env });
    await server.printed(new RegExp(`Listening on http://127.0.0.1:${env.PORT}\\b`));
    return server;
  };
  const server = await run();
  const [, otherOrigin] = await server.printed(/Listening on (http:[^\s"]+)/);
  const browser = await launchChromium(t);
  const [ours, theirs] = [await browser.newPage(), await browser.newPage()];
  await ours.goto(`http://127.0.0.1:${env.PORT}`);
  await theirs.goto(otherOrigin);
  assert.notEqual(new URL(theirs.url()).origin, new URL(ours.url()).origin);
  for (const page of [ours, theirs]) await eventually(async () => (await numbersOn(page))[2]);

  assert.equal(await server.stop(), 0);
  await ours.getByText('reconnecting').waitFor();
  await theirs.getByText('closed').waitFor();
  const before = await numbersOn(ours);
  assert.deepEqual(before.slice(0, 3), (await numbersOn(theirs)).slice(0, 3));

  await run();
  await eventually(async () => (await numbersOn(ours))[0] !== before[0]);
  assert.equal(await ours.locator('#state').textContent(), 'open');
  const refusal = await ours.evaluate(() => {
    const bus = Verticle.connectBus('/eventbus');
    return bus.consumer('other', () => {}).ready.catch(({ code }) => code);
  });
  assert.equal(refusal, 'ACCESS_DENIED');
});
