import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { launchChromium, needsChromium } from '../../test/support/chromium.js';
import { mosquitto, needsMosquittoClients } from '../../test/support/mosquitto.js';
import { start, urlOf, verticle } from '../../test/support/processes.js';

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const needs = { ...needsChromium(), ...needsMosquittoClients() };

test('a reading reaches the chart, and a click reaches the device', needs, async (t) => {
  const server = verticle(t, [
    'run',
    here('main.ts'),
    '--instances',
    '2',
    '--conf',
    '{"mqttPort":0}',
  ]);
  const [, port] = await server.printed(/mqtt:\/\/127.0.0.1:(\d+)/);
  const page = await (await launchChromium(t)).newPage();
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  await page.goto(await urlOf(server));
  await page.getByText('live', { exact: true }).waitFor();

  const report = (device, text) =>
    mosquitto(t, 'pub', port, '-q', '1', '-t', `sensors/${device}/reading`, '-m', text).exited;
  for (const text of ['{"celsius":20}', 'not JSON', '{"celsius":"hot"}', '{"celsius":21.5}'])
    await report('kitchen', text);
  const kitchen = page.locator('article', { hasText: 'kitchen' });
  const pointsOnChart = async () => {
    await kitchen.getByText('21.5', { exact: true }).waitFor();
    return kitchen.locator('polyline').evaluate(({ points }) => points.length);
  };
  assert.equal(await pointsOnChart(), 2);
  await page.reload();
  assert.equal(await pointsOnChart(), 2);

  const device = mosquitto(t, 'sub', port, '-d', '-t', 'sensors/kitchen/command');
  await device.printed(/Subscribed/);
  await kitchen.getByRole('button', { name: 'Turn fan on' }).click();
  await device.printed(/\{"fan":true\}/);
  await kitchen.getByRole('button', { name: 'Turn fan off' }).click();
  await device.printed(/\{"fan":false\}/);

  await report('<img src=x>', '{"celsius":1}');
  await page.getByRole('heading', { name: '<img src=x>' }).waitFor();
  start(t, process.execPath, [here('devices.js'), port]);
  await page.getByRole('heading', { name: 'greenhouse' }).waitFor();
  assert.deepEqual(errors, []);
});
