import assert from 'node:assert/strict';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { verticle } from '../../support/processes.js';
import { standIn } from './support.js';

const cwd = tempFolder({
  'show.js':
    'export default (ctx) => { console.log("GOT" + JSON.stringify(ctx.config)); ctx.exit(0); };',
  'plain.json': '{"name":"Zoë"}',
  'latin.json': Buffer.from('{"name":"Zoë"}', 'latin1'),
  'loose.json': '\ufeff// who\r\n{ name: "Zoë", /* that is all */ }',
  'a.yaml': 'name: Zoë',
  'a.properties': 'name=Zo\\u00eb',
  'a.conf': 'include "a.properties"',
  '.env': 'name=Zoë',
  name: 'Zoë',
  'broken.conf': 'a = 1\nb = [',
  'conf/config.json': '{"from":"file"}',
  'app.conf': `
    http { port = 80, host = here }
    db { password = hunter2, dsn2 = "user=me "\${db.password}, url = "pg://me:s3cret@db/x?ssl=1&token=t0k3n" }
    users = [{ name = a, apiKey = k3y }]`,
});

async function run(t, args, env) {
  const started = verticle(t, args, { cwd, env });
  return { status: await started.exited, output: started.output };
}

test('run --conf takes inline JSON, and a file in every format', async (t) => {
  const files = [
    'plain.json',
    'latin.json',
    'loose.json',
    'a.yaml',
    'a.properties',
    'a.conf',
    '.env',
  ];
  const inline = ['{"name":"Zoë"}', "\ufeff/* who */ { name: 'Zoë', // so\n }"];
  for (const conf of [...files, ...inline, 'raw:name']) {
    const { output } = await run(t, ['run', 'show.js', '--conf', conf]);
    assert.match(output, /GOT\{"name":"Zoë"\}/, conf);
  }
});

test('a bad --conf says where and why', async (t) => {
  for (const [conf, message] of [
    ['broken.conf', /error: broken\.conf:2:5: this bracket is never closed/],
    ['{ a: }', /error: --conf:1:6: /],
    ['[1]', /must hold an object/],
    ['absent.yaml', /Cannot read --conf absent\.yaml/],
  ]) {
    const { status, output } = await run(t, ['run', 'show.js', '--conf', conf]);
    assert.equal(status, 1);
    assert.match(output, message);
  }
});

test('config prints the default stores, with -D as properties', async (t) => {
  const args = ['config', '--conf', '{"a":1,"b":1}', '-Db=x=y', '-D', 'c.d=007'];
  const { output } = await run(t, args, { V_PORT: '8080', V_TOKEN: 'hunter2' });
  for (const line of [
    /^a = 1 +# verticle config$/m,
    /^b = "x=y" +# sys$/m,
    /^"c.d" = "007" +# sys$/m,
    /^V_PORT = 8080 +# env$/m,
    /^V_TOKEN = "\*+" +# env$/m,
    /^from = "file" +# file conf\/config.json$/m,
  ]) {
    // Not `assert.match`, which would print the whole environment.
    assert.ok(line.test(output), String(line));
  }
});

test('config names the store of each value, and hides secrets unless asked', async (t) => {
  const { at } = await standIn(t, () => [200, { data: { plain: 'fr0m-vault' } }]);
  const stores = [
    { type: 'file', config: { path: 'app.conf' } },
    { type: 'json', config: { http: { port: 81 } } },
    { type: 'vault', timeout: 60_000, config: { ...at, token: 'root', path: 'secret/a' } },
  ];
  const args = ['config', '--json', '--stores', JSON.stringify({ stores }), 'a.yaml'];
  const { output } = await run(t, args);
  const SECRETS = /hunter2|s3cret|t0k3n|k3y|fr0m-vault/g;
  assert.doesNotMatch(output, SECRETS);
  const byKey = Object.fromEntries(
    JSON.parse(output).map(({ path, value, store }) => [path.join('.'), [value, store]]),
  );
  assert.deepEqual(byKey['http.port'], [81, 'json']);
  assert.deepEqual(byKey['http.host'], ['here', 'file app.conf']);
  assert.deepEqual(byKey.name, ['Zoë', 'file a.yaml']);
  assert.equal(byKey['db.url'][0], 'pg://me:******@db/x?ssl=1&token=******');
  assert.equal(new Set((await run(t, [...args, '--show-secrets'])).output.match(SECRETS)).size, 5);
});
