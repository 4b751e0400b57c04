import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { logged, readAs, valuesOf } from './support.js';

const SAMPLES = {
  'a.json': '// who\n{\n  "name": "Zoë",\n  /* where */ "port": 8080,\n}\n',
  'a.properties': '# who\nname = Z\\\n  oë\nport: 8080\n',
  'a.yaml': '# who\nname: Zoë\nport: 8080\n',
  'a.conf': '# who\nname = Zoë\nport = 8080\n',
  '.env': '# who\nname="Zoë"\nport=8080\n',
};
const utf16 = (text) => Buffer.from(text, 'utf16le');
const SAVED = {
  'as it is': (text) => text,
  'with a byte-order mark': (text) => `\ufeff${text}`,
  'as UTF-16': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'as big-endian UTF-16': (text) => utf16(`\ufeff${text}`).swap16(),
  'as UTF-16 with no mark': utf16,
  'as Latin-1': (text) => Buffer.from(text, 'latin1'),
  'with CR LF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'with no last line end': (text) => text.trimEnd(),
};

for (const [name, sample] of Object.entries(SAMPLES)) {
  test(`${name} gives the same values however it is saved, and nothing when empty`, async () => {
    for (const [how, save] of Object.entries(SAVED)) {
      assert.deepEqual(await readAs(name, save(sample)), { name: 'Zoë', port: 8080 }, how);
    }
    for (const empty of ['', '\ufeff', ' \n\n', utf16('\ufeff'), sample.split('\n')[0]]) {
      assert.deepEqual(await readAs(name, empty), {});
    }
  });
}

test('another code page is not misread in silence, and can be named', async () => {
  const bytes = (text) => Buffer.from(text, 'latin1');
  assert.deepEqual(await readAs('a.yaml', bytes('a: \x805')), { a: '€5' });
  const cyrillic = bytes('a: \xec\xe8\xf0');
  assert.deepEqual(await readAs('a.yaml', cyrillic, { encoding: 'windows-1251' }), { a: 'мир' });
  assert.deepEqual(await readAs('odd.yaml', cyrillic), { a: 'ìèð' });
  await logged(/odd\.yaml is read as Latin-1, but may not be/);
  await assert.rejects(readAs('a.yaml', bytes('a: \xc3\xa9\nb: \xe9')), /a\.yaml:2:4: .*not UTF-8/);
});

test('a password of digits is unchanged, while a port is a number', async () => {
  const long = '12345678901234567890';
  const pairs = `short=007\nlong=${long}\nport=8080`;
  const files = {
    'a.properties': pairs,
    'a.conf': pairs,
    '.env': pairs,
    'a.yaml': pairs.replaceAll('=', ': '),
    'a.json': `{"short": "007", "long": ${long}, "port": 8080}`,
    'b.json': `{short: '007', /* it's ${long} */ long: ${long}, port: 8080}`,
  };
  for (const [name, text] of Object.entries(files)) {
    assert.deepEqual(await readAs(name, text), { short: '007', long, port: 8080 }, name);
  }
});

test('a syntax error names the file, line and column, and quotes no value', async () => {
  for (const [name, text, place] of [
    ['a.json', '{\r\n  "a": "hunter2"\r\n  "b": 2\r\n}', '3:3'],
    ['a.json', '{\n  "a": "hunter2\n}', '2:16'],
    ['a.json', '/* never closed', '1:16'],
    ['a.yaml', 'a: 1\nb: hunter2: c\n', '2:4'],
    ['a.yaml', 'a: 1\n---\nb: 2\n', '2:1'],
    ['a.yaml', 'a: *hunter2\n', '1:4'],
    ['a.yaml', 'a: &x [*x]\n', '1:8'],
    ['a.yaml', 'a: !hunter2 x\n', '1:13'],
    ['a.properties', 'a=1\nb=hunter2\\u12', '2:10'],
    ['.env', 'A=1\nB="hunter2\n', '2:3'],
    ['.env', 'A=1\nB hunter2\n', '2:3'],
  ]) {
    await assert.rejects(readAs(name, text), ({ code, message }) => {
      assert.equal(code, 'CONFIG_SYNTAX');
      assert.ok(message.includes(`${name}:${place}: `), message);
      assert.doesNotMatch(message, /hunter2/);
      return true;
    });
  }
  await assert.rejects(readAs('a.json', '[1]'), /must hold an object, but holds a list/);
  await assert.rejects(readAs('a.json', utf16('\ufeff{}').subarray(0, 5)), /cut short/);
});

test('__proto__ and constructor are only data', async () => {
  const json = '{"__proto__":{"bad":1},"constructor":{"prototype":{"bad":1}}}';
  const pairs = '__proto__.bad=1\nconstructor.prototype.bad=1';
  const files = {
    'a.json': json,
    'b.json': `//\n${json}`,
    'a.yaml': json,
    'a.conf': pairs,
    'a.properties': pairs,
    '.env': pairs,
  };
  for (const [name, text] of Object.entries(files)) {
    const values = await readAs(name, text, { hierarchical: true });
    assert.equal(JSON.stringify(values), json, name);
    assert.equal(values.bad ?? {}.bad, undefined);
  }
});

test('limits size, nesting and alias expansion', async () => {
  const deep = `{"a":${'['.repeat(20_000)}${']'.repeat(20_000)}}`;
  const path = `${'a.'.repeat(20_000)}a=1`;
  const aliases = Array.from({ length: 40 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`);
  for (const [name, text] of [
    ...['a.json', 'a.yaml', 'a.conf'].map((name) => [name, deep]),
    ...['a.properties', '.env', 'a.conf'].map((name) => [name, path]),
    ['a.yaml', `a0: &a0 x\n${aliases.join('\n')}`],
    ['a.json', Buffer.alloc(16 * 1024 * 1024 + 1, ' ')],
  ]) {
    await assert.rejects(
      readAs(name, text, { hierarchical: true }),
      { code: 'CONFIG_LIMIT' },
      name,
    );
  }
});

describe('properties', () => {
  test('takes every separator and escape', async () => {
    const text = String.raw`
      ! a comment \
      a=1
      b : two
      c   three  3
      d
      e\ \=\:key = \ \t\n\u00e9\\\z#x
      f = one, \
          two\\
      g==\
      # no comment
      =no key
      h\
        i \
        = last`;
    assert.deepEqual(await readAs('a.properties', `${text} \\`), {
      ...{ a: 1, b: 'two', c: 'three  3', d: '', 'e =:key': ' \t\né\\z#x' },
      ...{ f: 'one, two\\', g: '=# no comment', '': 'no key', hi: 'last ' },
    });
  });

  test('is flat unless hierarchical, and typed unless raw-data', async () => {
    const text = 'a.b=1\na.c=TRUE';
    assert.deepEqual(await readAs('a.properties', text), { 'a.b': 1, 'a.c': true });
    assert.deepEqual(await readAs('a.properties', 'a=0\na.b=1\na=2', { hierarchical: true }), {
      a: { b: 1 },
    });
    const both = { hierarchical: true, 'raw-data': true };
    assert.deepEqual(await readAs('a.properties', text, both), { a: { b: '1', c: 'TRUE' } });
  });

  test('converts text only where that loses nothing', async () => {
    const converted = {
      False: false,
      '-12': -12,
      0: 0,
      1.5: 1.5,
      '2.0': 2,
      '.5': 0.5,
      '1e3': 1000,
      '{"a":1}': { a: 1 },
      '[1,"b"]': [1, 'b'],
      '1, 2': [1, 2],
      '"a","b"': ['a', 'b'],
    };
    const kept = [
      '007',
      '+44',
      '1.10',
      '9007199254740993',
      '1234e56',
      '0x10',
      'null',
      'a,b',
      '1,',
      '[1],[2]',
      '{a}',
      '1.2.3',
      '0.12345678901234567890',
      '',
    ];
    for (const [text, value] of [...Object.entries(converted), ...kept.map((one) => [one, one])]) {
      assert.deepEqual(await readAs('a.properties', `v=${text}`), { v: value }, text);
    }
  });
});

test('YAML has anchors, merge keys and the scalars of 1.1', async () => {
  const text = `
base: &base { a: 1, b: 1 }
more: &more { b: 2, c: 2 }
one: { a: 0, <<: [*base, *more] }
two: *more
flags: [yes, Off, y, "no", ~, !!str 1, !!int "2"]
numbers: [0x1F, 1_000, 1e3, -.5, 22:22, 0755]
times: [2001-12-14, 2001-12-14 21:59:43.10 -5, 2001-02-30]
on: |
  two
  lines
`;
  assert.deepEqual(await readAs('a.yml', text), {
    base: { a: 1, b: 1 },
    more: { b: 2, c: 2 },
    one: { a: 0, b: 1, c: 2 },
    two: { b: 2, c: 2 },
    flags: [true, false, 'y', 'no', null, '1', 2],
    numbers: [31, 1000, 1000, -0.5, '22:22', '0755'],
    times: ['2001-12-14T00:00:00Z', '2001-12-15T02:59:43.100Z', '2001-02-30'],
    on: 'two\nlines\n',
  });
});

test('.env has export, quotes, comments and values of several lines', async () => {
  const text = `export A = 1 # one\nB="x\\ny #z" # two\nC='1'\nD=a#b\nE=\nF= # none\nG="p\nq"\nH=#1`;
  const values = { A: 1, B: 'x\ny #z', C: '1', D: 'a#b', E: '', F: '', G: 'p\nq', H: '#1' };
  assert.deepEqual(await readAs('.env.local', text), values);
});

test('raw gives the whole content one key', async () => {
  const raw = (content, config) =>
    valuesOf({ type: () => content, format: 'raw', config: { 'raw.key': 'k', ...config } });
  const bytes = Buffer.from([0xff, 0xfe, 0]);
  assert.deepEqual(await raw('\ufeffa\r\nb'), { k: 'a\r\nb' });
  assert.deepEqual(await raw(bytes, { 'raw.type': 'binary' }), { k: bytes });
  assert.deepEqual(await raw('[1]', { 'raw.type': 'json-array' }), { k: [1] });
  assert.deepEqual(await raw('{"a":1}', { 'raw.type': 'json-object' }), { k: { a: 1 } });
  assert.deepEqual(await raw(Buffer.from([0xb1]), { 'raw.encoding': 'iso-8859-2' }), { k: 'ą' });
  await assert.rejects(raw('{}', { 'raw.type': 'json-array' }), { code: 'CONFIG_SYNTAX' });
  await assert.rejects(raw('x', { 'raw.key': undefined }), /needs "raw.key"/);
});

test('a format can be a function', async () => {
  const format = (text, { config }) => ({ [config.key]: text.split('\n') });
  const values = await valuesOf({ type: () => 'a\r\nb', format, config: { key: 'lines' } });
  assert.deepEqual(values, { lines: ['a', 'b'] });
  await assert.rejects(valuesOf({ type: () => '', format: 'xml' }), /no config format "xml"/);
});
