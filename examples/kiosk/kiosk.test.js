import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../scripts/project.js';
import { onEachDatabase } from '../../test/support/databases.js';
import { tempFolder } from '../../test/support/files.js';
import { urlOf, verticle } from '../../test/support/processes.js';

const { scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const main = join(root, /main\.js run (\S+)$/.exec(scripts.start)[1]);

/** Runs what `npm start` runs, in an empty folder. */
async function open(t, DATABASE_URL, ...flags) {
  const app = verticle(t, ['run', main, ...flags], { cwd: tempFolder(), env: { DATABASE_URL } });
  const url = await urlOf(app);
  const ask = async (path, init) => {
    const reply = await fetch(url + path, init);
    return reply.ok ? reply.json() : reply.status;
  };
  const headers = { 'content-type': 'application/json' };
  const sell = (id, quantity) =>
    ask(`/products/${id}/sales`, { method: 'POST', headers, body: JSON.stringify({ quantity }) });
  return { ask, sell, stop: app.stop };
}

onEachDatabase((newUrl) => {
  test('the kiosk prices its products, sells each one once, and keeps its stock', async (t) => {
    const database = await newUrl();
    const { ask, sell, stop } = await open(t, database);
    const names = (await ask('/products')).map(({ name }) => name);
    assert.deepEqual(names, ['Newspaper', 'Coffee', 'Umbrella']);
    assert.deepEqual(await ask('/products/2/price?currency=USD'), { currency: 'USD', cents: 352 });
    assert.equal(await ask('/products/2/price?currency=XXX'), 400);
    assert.equal(await ask('/products/9'), 404);
    assert.equal(await ask('/products/99999999999'), 400);
    assert.deepEqual([await sell(9, 1), await sell(3, -1)], [404, 400]);

    const sales = await Promise.all(Array.from({ length: 8 }, () => sell(3, 1)));
    const outcomes = sales.map((sale) => sale.inStock ?? sale).sort((a, b) => a - b);
    assert.deepEqual(outcomes, [0, 1, 2, 3, 4, 409, 409, 409]);
    assert.equal(await stop(), 0);

    const again = await open(t, database);
    assert.equal((await again.ask('/products/3')).inStock, 0);
  });
});

test('with no DATABASE_URL it runs too, and a known rate outlasts the bank', async (t) => {
  const bank = createServer((_req, res) => res.end('{"rate":2}')).listen(0, '127.0.0.1');
  t.after(() => bank.close());
  await once(bank, 'listening');
  const bankUrl = `http://127.0.0.1:${bank.address().port}`;
  const { ask } = await open(t, undefined, '--conf', JSON.stringify({ bankUrl }));
  const price = (currency) => ask(`/products/1/price?currency=${currency}`);
  assert.equal((await price('CHF')).cents, 500);

  bank.close().closeAllConnections();
  for (const { cents } of await Promise.all(Array(4).fill('CHF').map(price))) {
    assert.equal(cents, 500);
  }
  assert.equal(await price('USD'), 502);
});
