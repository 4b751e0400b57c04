import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { createTestKit } from 'verticle/testing';
import { certificates } from '../../test/support/certificates.js';
import { launchChromium, needsChromium } from '../../test/support/chromium.js';
import { tempFolder } from '../../test/support/files.js';
import { needsCommand } from '../../test/support/needs.js';

const GIF = Buffer.from('GIF89a and the rest of a picture');

async function gallery(t, config = {}) {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const directory = tempFolder();
  const main = new URL('./main.ts', import.meta.url);
  const app = await kit.deploy(main, { instances: 2, config: { directory, ...config } });
  return { kit, app, directory };
}

test('only a visitor who has joined adds pictures, and only the author removes one', async (t) => {
  const { kit, app, directory } = await gallery(t);
  const [ann, bob] = [app.visitor(), app.visitor()];
  const upload = (visitor, bytes, headers) => {
    const body = new FormData();
    body.set('picture', new Blob([bytes], { type: 'image/gif' }), '../dawn.html');
    return visitor.fetch('/api/pictures', { method: 'POST', body, headers });
  };
  assert.equal((await upload(ann, GIF)).status, 401);
  assert.equal((await ann.fetch('/api/session', { json: { name: ' ' } })).status, 400);
  await ann.fetch('/api/session', { json: { name: 'Ann' } });
  await bob.fetch('/api/session', { json: { name: 'Bob' } });
  assert.equal((await upload(ann, '<script>')).status, 415);
  assert.equal((await upload(ann, GIF, { origin: 'https://other.test' })).status, 403);

  const { added } = (await kit.waitFor('gallery.changes', () => upload(ann, GIF))).body;
  assert.deepEqual([added.title, added.author.name], ['dawn', 'Ann']);
  assert.deepEqual(await (await app.fetch('/api/pictures')).json(), [added]);
  const file = await app.fetch(`/pictures/${added.file}`);
  assert.equal(file.headers.get('content-type'), 'image/gif');
  assert.deepEqual(Buffer.from(await file.arrayBuffer()), GIF);

  const remove = async (visitor) =>
    (await visitor.fetch(`/api/pictures/${added.id}`, { method: 'DELETE' })).status;
  assert.deepEqual([await remove(bob), await remove(ann), await remove(ann)], [403, 204, 404]);
  assert.deepEqual(readdirSync(join(directory, 'pictures')), []);
});

test('a picture shows at once in a browser on the other instance', needsChromium(), async (t) => {
  const browser = await launchChromium(t);
  const { app } = await gallery(t);
  const problems = [];
  const open = async () => {
    const page = await browser.newPage();
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (line) => line.type() === 'error' && problems.push(line.text()));
    await page.goto(app.url);
    return page;
  };
  const instanceOf = (page) => page.locator('#link.live').textContent();
  const [ann, bob] = [await open(), await open()];
  await ann.getByLabel('Your name').fill('<b>Ann</b>');
  await ann.getByRole('button', { name: 'Join' }).click();
  await ann.getByText('<b>Ann</b>').waitFor();
  await ann.reload();
  await ann.getByText('<b>Ann</b>').waitFor();

  // Connections are dealt in turn, so one more of them changes who gets the socket.
  for (let extra = 0; (await instanceOf(bob)) === (await instanceOf(ann)); extra++) {
    assert.ok(extra < 20, 'Both browsers stay on one instance');
    if (extra % 2 === 1) await app.fetch('/api/session');
    await bob.reload();
  }

  const buffer = await ann.screenshot({ clip: { x: 0, y: 0, width: 120, height: 90 } });
  await ann
    .locator('#drop input')
    .setInputFiles({ name: 'café + sea.png', mimeType: 'image/png', buffer });
  const picture = bob.getByAltText('café + sea');
  assert.equal(await picture.evaluate((img) => img.decode().then(() => img.naturalWidth)), 120);
  assert.match(await bob.locator('figcaption span').textContent(), /^<b>Ann<\/b> · /);
  assert.equal(await bob.getByRole('button', { name: 'Remove' }).count(), 0);

  await ann.getByRole('button', { name: 'Remove' }).click();
  await picture.waitFor({ state: 'detached' });
  await ann.getByRole('button', { name: 'Leave' }).click();
  await ann.getByLabel('Your name').waitFor();
  assert.deepEqual(problems, []);
});

for (const secure of [true, false]) {
  test(
    `curl joins, uploads and lists over HTTP/2 ${secure ? 'with TLS' : 'in clear text'}`,
    needsCommand('curl'),
    async (t) => {
      const { server, files } = certificates();
      const { app } = await gallery(t, secure ? { tls: server } : {});
      const cwd = tempFolder({ 'dawn.gif': GIF });
      const curl = async (path, ...args) => {
        const { stdout } = await promisify(execFile)(
          'curl',
          [
            ...[
              '--disable',
              '--silent',
              '--show-error',
              '--noproxy',
              '*',
              '-b',
              'jar',
              '-c',
              'jar',
            ],
            ...(secure ? ['--http2', '--cacert', files.ca] : ['--http2-prior-knowledge']),
            ...['--write-out', '\n%{http_version} %{http_code}', ...args, app.url + path],
          ],
          { cwd },
        );
        const end = stdout.lastIndexOf('\n');
        return { body: stdout.slice(0, end), outcome: stdout.slice(end + 1) };
      };
      assert.match((await curl('/')).body, /<title>Gallery/);
      assert.equal((await curl('/api/session', '-d', 'name=Ann')).outcome, '2 200');
      assert.equal((await curl('/api/pictures', '-F', 'picture=@dawn.gif')).outcome, '2 201');
      const [{ file }] = JSON.parse((await curl('/api/pictures')).body);
      assert.deepEqual(await curl(`/pictures/${file}`, '-r', '0-5'), {
        body: 'GIF89a',
        outcome: '2 206',
      });
    },
  );
}
