import assert from 'node:assert/strict';
import { request } from 'node:http';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { launchChromium, needsChromium } from '../../support/chromium.js';
import { tempFolder } from '../../support/files.js';
import { needsNats, PATIENT, startNats } from '../../support/nats.js';
import { freePort, urlOf, verticle } from '../../support/processes.js';
import { eventually } from '../../support/runtime.js';

const GATEWAY = fileURLToPath(new URL('./fixtures/gateway.js', import.meta.url));
const MARKUP = '<img src=x onerror=alert(1)></script><b id=injected>';

async function shop(t, flags, env = {}) {
  const args = ['run', GATEWAY, '--event-loops', '2', '--stop-timeout', '2000', ...flags];
  const app = verticle(t, args, { cwd: tempFolder(), env });
  const base = await urlOf(app);
  const call = async (method, path, body) => (await fetch(base + path, { method, body })).text();
  return { app, call, link: async () => (await app.printed(/Console: (\S+)/))[1] };
}

/** Not `fetch`, which would mend the path and the Host header. */
function statusOf(url, { path = new URL(url).pathname, body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    request(url, { path, agent: false, ...options }, (reply) => resolve(reply.resume().statusCode))
      .on('error', reject)
      .end(body);
  });
}

test('it is on 127.0.0.1 whatever HOST says, and wants its secret, its host and its origin', async (t) => {
  const port = await freePort();
  // Nothing can listen on this HOST, and the link names the address that was bound.
  const { app, link: linkOf } = await shop(t, ['--console-port', `${port}`], { HOST: '192.0.2.1' });
  const link = await linkOf();
  const { origin, pathname } = new URL(link);
  assert.match(link, new RegExp(`^http://127\\.0\\.0\\.1:${port}/[\\w-]{32}/$`));
  assert.equal(app.output.split(pathname).length, 2, 'the secret is in no log line');

  const post = { method: 'POST', body: '{"kind":"request","address":"catalog.search"}' };
  for (const [path, options] of [[''], ['main.js'], ['view'], ['send', post]]) {
    const status = (base, headers) => statusOf(base + path, { ...options, headers });
    assert.equal(await status(link, { origin }), 200);
    assert.equal(await status(link, { host: 'localhost:1234' }), 200);
    assert.equal(await status(`${origin}/`), 403);
    assert.equal(await status(`${link.slice(0, -2)}/`), 403);
    assert.equal(await status(link, { host: `localhost.example:${port}` }), 403);
    assert.equal(await status(link, { origin: 'http://127.0.0.1:1' }), 403);
    assert.equal(await status(link, { origin: 'null' }), 403);
  }
  assert.equal(await statusOf(link.slice(0, -1)), 308);
  assert.equal(await statusOf(link, { path: `${pathname}../service.js` }), 404);
  const send = (body) => statusOf(`${link}send`, { method: 'POST', body });
  assert.equal(await send('{"kind":"send","address":"__verticle.health"}'), 403);
  const bad = [
    '{',
    'null',
    '{"kind":"consumer","address":"a"}',
    '{"kind":"send","address":"a","headers":"b"}',
  ];
  for (const body of bad) assert.equal(await send(body), 400, body);

  const second = verticle(t, ['run', GATEWAY, '--console-port', `${port}`]);
  assert.equal(await second.exited, 1);
  assert.match(second.output, /already in use/);
  assert.equal(await app.stop(), 0);
});

describe('in Chromium', needsChromium(), () => {
  let browser;
  before(async () => {
    browser = await launchChromium();
  });
  after(() => browser.close());

  async function open(t, link) {
    const page = await browser.newPage({
      viewport: { width: 1440, height: 900 },
      reducedMotion: 'reduce',
    });
    t.after(() => page.close());
    page.setDefaultTimeout(60_000);
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on(
      'console',
      (line) => /Content.Security|Trusted/.test(line.text()) && faults.push(line.text()),
    );
    page.on('request', (sent) => sent.url().startsWith(link) || faults.push(sent.url()));
    await page.goto(link);
    const see = (selector, hasText) =>
      page.locator(selector, { hasText }).first().waitFor({ state: 'attached' });
    async function send(kind, address, body = '', headers = '') {
      await page.selectOption('#send-kind', kind);
      await page.fill('#send-address', address);
      await page.fill('#send-body', body);
      await page.fill('#send-headers', headers);
      await page.getByRole('button', { name: 'Send' }).click();
      await see('#reply:not([data-outcome=waiting])');
      const [text] = await page.locator('#reply-body').allTextContents();
      return [await page.getAttribute('#reply', 'data-outcome'), text];
    }
    return { page, faults, see, send };
  }

  test("it shows one node's verticles, traffic and logs, with users' text as text, and sends", async (t) => {
    const { app, call, link } = await shop(t, ['--console']);
    const { page, faults, see, send } = await open(t, await link());
    await see('#status[data-state=live]', '1 node');
    const nested = ['gateway.js', 'orders.js', 'payments.js'].map(
      (name) => `[data-verticle="${name}"]`,
    );
    await see(`#tree ${nested.join(' ')} [data-on^=worker]`);

    await Promise.all([1, 2, 3].map(() => call('POST', '/orders')));
    await see('#routes [data-name="/orders"][data-total="3"]');
    await see('#addresses [data-name="payments.charge"][data-total="3"]');
    await see('#breakers [data-name=payments][data-state=CLOSED][data-total="3"]');
    await see('#queues [data-name=receipts][data-total="3"]');
    const links = await page.$$eval('#map .link', (all) =>
      all.map(({ dataset }) => `${dataset.from}>${dataset.to}`),
    );
    assert.deepEqual(links.sort(), [
      'HTTP>gateway.js',
      'gateway.js>orders.js',
      'orders.js>audit.js',
      'orders.js>catalog.js',
      'orders.js>payments.js',
    ]);
    const figure = async (chart, key) =>
      Number.parseFloat(await page.textContent(`#chart-${chart} dd[data-series=${key}]`));
    for (const [chart, key] of [
      ['rate', 'http'],
      ['latency', 'p99'],
      ['delay', 'worstDelay'],
    ]) {
      await eventually(async () => (await call('GET', '/books')) && (await figure(chart, key)) > 0);
      assert.match(
        await page.getAttribute(`#chart-${chart} path[data-series=${key}]`, 'd'),
        /^M[\d.]+,\d/,
      );
    }

    await call('POST', '/say', MARKUP);
    await see('#logs [data-level=warn] .message', MARKUP);
    await see('#addresses code', '<img src=x');
    await page.fill('#log-search', 'ORDER WAS');
    assert.deepEqual(
      await page.locator('#logs .message').allTextContents(),
      Array(3).fill('An order was placed'),
    );

    const [outcome, reply] = await send(
      'request',
      'catalog.get',
      '"1"',
      JSON.stringify({ by: MARKUP }),
    );
    assert.deepEqual(
      [outcome, JSON.parse(reply)],
      ['reply', { id: '1', title: 'Flatland', asked: { by: MARKUP } }],
    );
    assert.deepEqual(JSON.parse((await send('request', 'catalog.sold'))[1]), { Flatland: '12' });
    assert.deepEqual(await send('request', 'catalog.get', '2'), [
      'failure',
      'RECIPIENT_FAILURE: 404: There is no book 2.',
    ]);
    assert.match((await send('request', 'catalog.get', 'one'))[1], /The body must be JSON/);
    assert.equal((await send('publish', 'orders.placed', '{}'))[0], 'sent');
    assert.equal((await send('send', 'nobody'))[0], 'unheard');
    assert.equal(await page.locator('#injected, img[src=x]').count(), 0);

    await page.route('**/send', () => {});
    await page.getByRole('button', { name: 'Send' }).click();
    await see('#reply[data-outcome=waiting]');
    assert.equal(await page.textContent('#reply'), '', 'the reply before it is cleared');

    const isCut = (cell) => cell.scrollWidth > cell.clientWidth;
    for (const width of [1280, 390]) {
      await page.setViewportSize({ width, height: 800 });
      assert.equal(await page.$eval('#addresses [data-name^="<img"] td', isCut), false);
    }

    await page.route('**/view?*', (route) => route.abort());
    await see('[role=alert]', 'run it again with --console');
    await page.unroute('**/view?*');
    await see('#status[data-state=live]');

    assert.equal(await app.stop(), 0);
    await see('#status[data-state=offline]');
    assert.deepEqual(faults, []);
  });

  test(
    'it shows every node of a cluster, a reload, a dead thread and a leave',
    needsNats(),
    async (t) => {
      const cluster = [
        '--cluster',
        (await startNats(t)).url,
        '--cluster-conf',
        JSON.stringify(PATIENT),
      ];
      const near = await shop(t, ['--console', ...cluster]);
      const far = await shop(t, cluster);
      const { page, faults, see, send } = await open(t, await near.link());
      const nodeOf = ({ app }) =>
        page.getAttribute(`#tree [data-pid="${app.child.pid}"][data-state=up]`, 'data-node');
      const [nearId, farId] = [await nodeOf(near), await nodeOf(far)];
      await see('#map [data-verticle="catalog.js"]', '×4 on 2 nodes');
      await Promise.all([near, far, far].map(({ call }) => call('GET', '/books')));
      await see('#routes [data-name="/books"][data-total="3"]');
      await far.call('POST', '/say', 'From afar');
      await see(`#logs [data-node="${farId}"]`, 'From afar');

      far.app.child.kill('SIGHUP');
      await see(`#events [data-type=reload][data-node="${farId}"]`);
      await see(`#tree [data-node="${farId}"][data-generation="1"]`);
      await send('send', 'payments.crash');
      await see(`#events [data-type=death][data-node="${nearId}"]`, 'payments.js#0');
      await see(`#events [data-type=restart][data-node="${nearId}"]`);
      await see('#chart-rate .mark.death');

      await page.getByRole('combobox', { name: 'Node' }).selectOption(farId);
      await see('#routes [data-name="/books"][data-total="2"]');
      assert.equal(await page.locator('#events [data-type=death]').count(), 0);
      assert.equal(await far.app.stop(), 0);
      await see('#status', '1 node');
      await see('#events [data-type=death]');
      await see(`#events [data-type=leave][data-node="${farId}"]`, 'stopped');
      assert.deepEqual(faults, []);
    },
  );
});
