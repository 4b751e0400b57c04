import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { root, tool } from '../../scripts/project.js';
import { launchChromium, needsChromium } from '../support/chromium.js';
import { tempFolder } from '../support/files.js';
import { needsNats } from '../support/nats.js';
import { needsCommand } from '../support/needs.js';
import { npm } from '../support/npm.js';
import { eventually } from '../support/runtime.js';
import { openTutorial } from './reader.js';

const NEEDS = {
  ...needsNats(),
  ...needsChromium(),
  ...needsCommand('curl'),
  ...needsCommand('openssl'),
};
const CLIENTS_PER_NODE = 4;

/** A tarball of this build. Packing the checkout itself would build it again under other tests. */
async function pack(t) {
  const folder = tempFolder();
  const json = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ ...json, scripts: {} }));
  cpSync(join(root, 'dist'), join(folder, 'dist'), { recursive: true });
  await npm(folder, 'pack');
  // npx keeps an install for each path that it is given.
  const kept = join((await npm(folder, 'config', 'get', 'cache')).split('\n')[0], '_npx');
  t.after(() => {
    for (const name of readdirSync(kept)) {
      const file = join(kept, name, 'package.json');
      if (existsSync(file) && readFileSync(file, 'utf8').includes(folder)) {
        rmSync(join(kept, name), { recursive: true });
      }
    }
  });
  return join(folder, `verticle-${json.version}.tgz`);
}

/** Clients that write and read on kept connections, and never try again. */
function load(t, urls, token) {
  const agent = new Agent({ keepAlive: true });
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const call = (url, json) =>
    new Promise((resolve, reject) => {
      request(url, { agent, headers, method: json ? 'POST' : 'GET' }, resolve)
        .on('error', reject)
        .end(json && JSON.stringify(json));
    }).then(async (response) => {
      const body = await text(response);
      if (response.statusCode >= 300) throw new Error(`${response.statusCode} ${body}`);
      return JSON.parse(body).data;
    });
  const state = { failures: [], slowest: 0, stopped: false };
  const clients = urls.flatMap((url) =>
    Array.from({ length: CLIENTS_PER_NODE }, () => ({ url, rounds: 0 })),
  );
  const running = clients.map(async (client) => {
    while (!state.stopped) {
      const began = performance.now();
      try {
        const note = await call(`${client.url}/note`, { text: 'Load', topic: 'load' });
        assert.deepEqual(await call(`${client.url}/note/${note.id}`), note);
        client.rounds++;
      } catch (error) {
        state.failures.push(`${client.url}: ${error.message}`);
      }
      state.slowest = Math.max(state.slowest, performance.now() - began);
      await sleep(5);
    }
  });
  const stop = async () => {
    state.stopped = true;
    await Promise.all(running);
    agent.destroy();
  };
  t.after(stop);
  /** Resolves when every client has been served some more. */
  const served = () => {
    const goals = clients.map(({ rounds }) => rounds + 15);
    return eventually(() => clients.every(({ rounds }, index) => rounds >= goals[index]));
  };
  return Object.assign(state, { call, served, stop });
}

test(
  'the tutorial leads to a service that takes load through a reload and a dead thread',
  NEEDS,
  async (t) => {
    const { shell, type, next, blocks, first, second } = await openTutorial(t, await pack(t));
    const step = (expected) => type(next(expected));

    assert.match(await step(/verticle init/), /Installing Verticle from \S+\.tgz.*pass 1/s);
    // Job control gives it a process group, which is what Ctrl-C signals.
    await type(`set -m; ${next(/^npm start$/m)} & started=$!; set +m`);
    try {
      await shell.printed(/Listening on/);
      for (const path of ['/docs', '/admin']) assert.equal((await fetch(first + path)).status, 200);
      const headers = { 'content-type': 'application/json', connection: 'close' };
      await fetch(`${first}/note`, { method: 'POST', headers, body: '{"text":"Early"}' });
    } finally {
      await type('kill -INT -- -$started; wait $started || true');
    }
    assert.match(await step(/generate/), /migrations\/0002/);
    assert.match(await step(/npm test/), /only an editor writes.*pass 1/s);
    await type(JSON.stringify(tool('tsc')));

    assert.doesNotMatch(await step(/nats-server/), /^warning/m);
    await shell.printed(new RegExp(`Listening on ${first}`), 2);
    await shell.printed(new RegExp(`Listening on ${second}`));
    const browser = await launchChromium(t);
    const [page, dashboard] = [await browser.newPage(), await browser.newPage()];
    await dashboard.goto((await shell.printed(/Console: (\S+)/))[1]);
    await dashboard.locator('#tree [data-node][data-state]').nth(1).waitFor();
    await page.goto(second);
    await page.locator('output', { hasText: 'open' }).waitFor();
    await step(/TOKEN=/);
    await page.getByText('Hello from the first node').waitFor();
    await page.close();

    const [, token] = /token=(\S+)/.exec(await type('echo token=$TOKEN'));
    const clients = load(t, [first, second], token);
    assert.deepEqual(await clients.call(`${second}/note/1`), {
      id: 1,
      text: 'Early',
      topic: 'general',
    });
    const shown = (kind, count) =>
      dashboard
        .locator(`#events [data-type=${kind}]`)
        .nth(count - 1)
        .waitFor();
    await clients.served();
    await step(/kill -HUP/);
    await shown('reload', 2);
    await clients.served();
    assert.deepEqual(clients.failures, []);

    await step(/crash/);
    await shown('death', 1);
    await shown('restart', 1);
    await clients.served();
    const lost = clients.failures.length;
    await clients.served();
    await clients.stop();
    assert.deepEqual(clients.failures.slice(lost), []);
    assert.ok(clients.slowest < 25_000, `A request was left to time out: ${clients.failures}`);

    const again = await browser.newPage();
    await again.goto(first);
    await again.locator('output', { hasText: 'open' }).waitFor();
    await clients.call(`${second}/note`, { text: 'Back', topic: 'news' });
    await again.getByText('#news Back').waitFor();
    await browser.close();
    await step(/kill \$nats/);
    assert.deepEqual(blocks, []);
  },
);
