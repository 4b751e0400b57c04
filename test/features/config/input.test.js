import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { test } from 'node:test';
import { z } from 'zod';
import { tempFolder } from '../../support/files.js';
import { ctx, fileStore, logged, logs, open, readAs, setVariables, valuesOf } from './support.js';

const storeOf = (name, text, config) => fileStore(join(tempFolder({ [name]: text }), name), config);

async function warningsOf(work) {
  const before = logs.length;
  await work();
  const end = randomUUID();
  ctx.log.info(end);
  await logged(new RegExp(end));
  return logs
    .slice(before, -1)
    .map(({ msg }) => msg)
    .join('\n');
}

test('.env keeps the backslashes of a Windows path, and takes quotes as people write them', async () => {
  const cases = String.raw`
    "C:\temp\logs"          => C:\temp\logs
    "c:\new\\report"        => c:\new\\report
    "\\files\docs"          => \\files\docs
    "\\?\C:\temp"           => \\?\C:\temp
    "C:\data\"              => C:\data\
    "C:\" # the "root"      => C:\
    "..\tools\run"          => ..\tools\run
    "%APPDATA%\new"         => %APPDATA%\new
    "data\"                 => data\
    "C:\\temp"              => C:\temp
    "\\\\files\\docs"       => \\files\docs
    "\\d+\\.\\d+"           => \d+\.\d+
    "Q:\"why\""             => Q:"why"
    "{"a":"#b\n"}" # json   => {"a":"#b\n"}
    'it's'                  => it's
    'it'\''s'               => it's
    'it'"'"'s'              => it's
    'it\'s'                 => it's
    'C:\data\'              => C:\data\
  `;
  for (const line of cases.trim().split('\n')) {
    const [written, V] = line.split('=>').map((part) => part.trim());
    assert.deepEqual(await readAs('.env', `V=${written}\nW="next"\n`), { V, W: 'next' }, written);
    assert.deepEqual(await readAs('.env', `declare -x V=${written}`), { V }, written);
  }
  for (const text of ['A="1" B="2"', 'A="open\nB="x"', 'A="x" y']) {
    await assert.rejects(readAs('.env', text), { code: 'CONFIG_SYNTAX' }, text);
  }
});

test('where a source has only text, the schema chooses the type', async () => {
  const cases = [
    ['1.0', z.string(), '1.0'],
    ['246810', z.string().min(6), '246810'],
    ['TRUE', z.string(), 'TRUE'],
    ['{"a": 1}', z.string(), '{"a": 1}'],
    ['1,2', z.string(), '1,2'],
    ['2', z.enum(['1', '2']), '2'],
    ['false', z.stringbool(), false],
    ['1.10', z.number(), 1.1],
    ['08080 ', z.int(), 8080],
    ['1', z.boolean(), true],
    ['off', z.boolean().default(true), false],
    ['a, b', z.array(z.string()), ['a', 'b']],
    ['1,2', z.array(z.string()), ['1', '2']],
    ['80', z.array(z.int()), [80]],
    ['1.0', z.union([z.string(), z.number()]), 1],
  ];
  const text = cases.map(([written], n) => `db.k${n}=${written}`).join('\n');
  const keyed = (at) => Object.fromEntries(cases.map((one, n) => [`k${n}`, one[at]]));
  const schema = z.object({ db: z.object(keyed(1)) });
  for (const name of ['a.properties', '.env']) {
    const store = storeOf(name, text, { hierarchical: true });
    assert.deepEqual(await valuesOf(store, { schema }), { db: keyed(2) }, name);
  }
  assert.deepEqual(await readAs('a.properties', 'version=1.0'), { version: 1 });
});

test('so it does for the environment, quoted values and HOCON, but not for typed sources', async (t) => {
  setVariables(t, { pin: '246810', port: '80', PORT_TEXT: '80' });
  const schema = z.object({ pin: z.string(), port: z.int() });
  for (const store of [
    { type: 'env' },
    storeOf('.env', 'pin=246810\nport="80"'),
    storeOf('a.conf', `pin = "246810"\nport = \${?PORT_TEXT}`),
  ]) {
    assert.deepEqual(await valuesOf(store, { schema }), { pin: '246810', port: 80 });
  }
  const overridden = [{ type: 'env' }, { type: 'json', config: { pin: 1 } }];
  await assert.rejects(valuesOf(overridden, { schema }), /pin: .*expected string/);
});

test('a text that fits in no reading is refused for its real fault', async () => {
  for (const [text, v, problem] of [
    ['123', z.string().min(6), /v: Too small/],
    ['eighty', z.int(), /v: .*expected number, received string/],
    ['12345678901234567890', z.number(), /v: .*expected number/],
    ['[1,2]', z.array(z.string()), /v\.0: .*expected string/],
    ['', z.int().default(1), /v: .*expected number/],
  ]) {
    const schema = z.object({ v });
    await assert.rejects(valuesOf(storeOf('.env', `v=${text}`), { schema }), problem);
  }
});

test('a change of the text alone is a change', async (t) => {
  let text = 'v=1.0';
  const schema = z.object({ v: z.string() });
  const config = await open(t, { type: () => text, format: 'properties' }, { schema });
  text = 'v=1';
  assert.deepEqual(await config.read(), { v: '1' });
});

test('YAML passes over empty documents, and needs no indentation in brackets and quotes', async () => {
  for (const [text, values] of [
    ['a: 1\n---\n', { a: 1 }],
    ['---\n# nothing\n---\na: 1\n...\n---\n', { a: 1 }],
    ['---\n---\n', {}],
    ['hosts: [\na,\nb\n]', { hosts: ['a', 'b'] }],
    ['text: "one\ntwo"', { text: 'one two' }],
    [
      'a:\n  b: {\n"c": [\n1]\n}\n  d: \'x\ny\'\n  e: |\n    [\nf: 2',
      { a: { b: { c: [1] }, d: 'x y', e: '[\n' }, f: 2 },
    ],
  ]) {
    assert.deepEqual(await readAs('a.yaml', text), values, text);
  }
  await assert.rejects(readAs('a.yaml', 'a: "open\nb: "x"\nc: 1'), /a\.yaml:1:/);
  await assert.rejects(readAs('a.yaml', 'a: [1,\nb: 2\n'), { code: 'CONFIG_SYNTAX' });
});

test('a guessed code page is warned of, and a named one is held to', async () => {
  const bytes = Buffer.from('city=Plze\xf2', 'latin1');
  const read = (content, encoding) => readAs('city.properties', content, { encoding });
  assert.match(await warningsOf(() => read(bytes)), /city\.properties .*Latin-1.*"encoding"/);
  assert.equal(await warningsOf(() => read(bytes, 'windows-1250')), '');
  assert.deepEqual(await read(bytes, 'windows-1250'), { city: 'Plzeň' });
  assert.deepEqual(await read('\ufeffcity=Plzeň', 'windows-1250'), { city: 'Plzeň' });
  assert.deepEqual(await read(Buffer.from('a=\x80', 'latin1'), 'cp1252'), { a: '€' });
  await assert.rejects(read(bytes, 'utf-8'), /city\.properties is not utf-8 text/);
  await assert.rejects(read(bytes, 'ansi'), { code: 'INVALID_ARGUMENT' });
  const path = tempFolder({ 'a.properties': bytes });
  const config = { path, encoding: 'windows-1250', filesets: [{ pattern: '*' }] };
  assert.deepEqual(await valuesOf({ type: 'directory', config }), { city: 'Plzeň' });
});

test('files that were joined lose their marks', async () => {
  assert.deepEqual(await readAs('a.properties', '\ufeffa=1\r\n\ufeffb=2\r\n\x1a'), { a: 1, b: 2 });
});

test('what a format reads otherwise than it was meant is warned of, by line', async () => {
  for (const [name, text, warning] of [
    ['a.properties', 'a=1\ndir=C:\\temp', /a\.properties:2: the backslashes/],
    ['a.json', '{\n"dir": "C:\\data"}', /a\.json:2: the backslashes/],
    ['a.yaml', 'dir: "C:\\temp"', /a\.yaml:1: the backslashes/],
    ['a.yaml', 'db:\n\u00a0\u00a0port: 1', /a\.yaml:2: .*no-break/],
    ['a.properties', 'a=1\npassword = "x"', /a\.properties:2: these quotes/],
    ['a.properties', 'a=\\"x\\"\nb="x" or "y"', /^$/],
    ['.env', 'A=“text”', /\.env:1: typographic quotes/],
    ['.env', `A=1\nURL=http://\${HOST}/`, /\.env:2: a variable here is not expanded/],
    ['.env', `A='\${HOST}'\nB="\\\${HOST}"\nC=pa$word`, /^$/],
    ['a.properties', '# dir=C:\\temp\na=C\\:\\\\temp\nb=C:\\\\temp\nc=x.\\n', /^$/],
    ['a.yaml', "a: C:\\temp\nb: 'C:\\temp'", /^$/],
  ]) {
    assert.match(await warningsOf(() => readAs(name, text)), warning, text);
  }
});

test("a misspelt option is named, and Vert.x's own pass", async () => {
  const store = { ...storeOf('a.json', '{}', { hierachical: true }), optinal: true };
  await valuesOf(store, { scanperiod: 1 });
  await logged(/openConfig has no option .*scanperiod.*scanPeriod/);
  await logged(/store has no option .*optinal.*optional/);
  await logged(/file store has no option .*hierachical.*hierarchical/);
  const vertx = { type: 'sys', config: { cache: false, connectTimeout: 1, proxyOptions: {} } };
  assert.equal(await warningsOf(() => valuesOf(vertx)), '');
  const config = { host: '127.0.0.1', port: 0, https: true };
  await assert.rejects(valuesOf({ type: 'http', config }), /no option "https".*"tls"/);
});
