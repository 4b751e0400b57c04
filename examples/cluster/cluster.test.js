import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { tempFolder } from '../../test/support/files.js';
import { needsNats } from '../../test/support/nats.js';
import { start, urlOf } from '../../test/support/processes.js';
import { eventually } from '../../test/support/runtime.js';

test('no order is lost when billing is killed and started again', needsNats(), async (t) => {
  const script = fileURLToPath(new URL('./start.js', import.meta.url));
  const system = start(undefined, process.execPath, [script], {
    cwd: tempFolder(),
    env: { PORT: '0' },
  });
  t.after(() => system.stop());
  const url = await urlOf(system);
  const post = (order) =>
    fetch(`${url}/orders`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(order),
    });
  const orders = [];
  const order = async () => {
    const reply = await post({ item: 'tea', quantity: orders.length + 1 });
    assert.equal(reply.status, 202);
    orders.push(await reply.json());
  };
  await system.printed(/Taking orders/);
  assert.equal((await post({ item: 'tea' })).status, 400);

  while (orders.length < 5) await order();
  await system.printed(/Billing order/);
  process.kill(Number((await system.printed(/billing has the process id (\d+)/))[1]), 'SIGKILL');
  while (orders.length < 10) await order();

  const get = async (path) => (await fetch(url + path)).json();
  await eventually(async () => (await get('/status')).invoices === orders.length);
  for (const order of orders) {
    assert.deepEqual(await get(`/invoices/${order.id}`), { order, cents: order.quantity * 250 });
  }
  assert.equal(await system.stop(), 0);
});
