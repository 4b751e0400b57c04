import assert from 'node:assert/strict';
import { test } from 'node:test';
import { entity, field, parent } from 'verticle/model';
import { z } from 'zod';
import { importSource } from '../../support/source.js';

const { describeModel } = await importSource('tools/codegen/read/model.ts');

const plain = (options) => entity({ fields: { a: z.string() }, ...options });
const withField = (a) => ({ entities: { Book: entity({ fields: { a } }) } });
const withEndpoint = (endpoint, entities) => ({
  entities,
  groups: { util: { prefix: '/', endpoints: { go: { method: 'GET', path: 'go', ...endpoint } } } },
});
const Tree = z.object({
  get children() {
    return z.array(Tree);
  },
});

const WRONG = [
  [withField(parent('Bok')), /^entities\.Book\.a: Unknown parent "Bok".*Book/],
  [withField(parent('Book')), /^entities\.Book\.a: Book would be its own ancestor/],
  [withField(z.map(z.string(), z.int())), /^entities\.Book\.a: The type "map" cannot be stored/],
  [withField(z.array(z.bigint())), /^entities\.Book\.a: The type "bigint"/],
  [withField(z.string().transform(Number)), /^entities\.Book\.a: The type "transform"/],
  [withField(z.string().refine(Boolean)), /^entities\.Book\.a: The rule "refine"/],
  [withField(z.string().optional().refine(Boolean)), /^entities\.Book\.a: The rule "refine"/],
  [withField(z.object({ b: z.jwt() })), /^entities\.Book\.a\.b: The rule "jwt"/],
  [withField(z.looseObject({})), /^entities\.Book\.a: A message must name all/],
  [withField(z.literal(1)), /^entities\.Book\.a: An enum/],
  [withField('text'), /^entities\.Book\.a: Expected a schema/],
  [withField(undefined), /^entities\.Book\.a: Expected a schema/],
  [withField(z.date().default(() => new Date())), /^entities\.Book\.a: A default must be a fixed/],
  [withField(z.int().min(1).default(0)), /^entities\.Book\.a: Its default breaks/],
  [withField(field(z.int(), { fill: 'x' })), /^entities\.Book\.a: Its fill breaks/],
  [
    withField(field(z.array(z.int()), { findBy: true })),
    /^entities\.Book\.a: A list is stored as JSON/,
  ],
  [withField(field(z.int(), { length: 3 })), /^entities\.Book\.a: Only text/],
  [withField(field(z.string().max(9), { length: 3 })), /^entities\.Book\.a: It allows 9/],
  [withField(field(z.string(), { findby: true })), /^entities\.Book\.a: .*"findby"/],
  [withField(field(z.string(), { column: 'ID' })), /^entities\.Book\.a: .*same column/],
  [withField(field(z.string(), { column: 'a"; --' })), /^entities\.Book\.a\.column: A name/],
  [withField(field(z.string(), { column: 'a'.repeat(60) })), /^entities\.Book\.a: .*longer than/],
  [withField(plain()), /^entities\.Book\.a: This entity is missing/],
  [
    { entities: { Book: entity({ fields: { id: z.int() } }) } },
    /^entities\.Book\.id: The id is generated/,
  ],
  [{ entities: { Book: entity({ fields: {} }) } }, /^entities\.Book: .*at least one field/],
  [
    { entities: { Book: entity({ fields: { ['__proto__']: z.int() } }) } },
    /^entities\.Book\.__proto__: A name/,
  ],
  [
    { entities: { Book: entity({ fields: { sort: field(z.int(), { findBy: true }) } }) } },
    /^entities\.Book\.sort: \?sort=/,
  ],
  [{ entities: { Book: z.object({}) } }, /^entities\.Book: Expected entity/],
  [{ entities: { Book: plain({ operations: ['read'] }) } }, /^entities\.Book\.operations\.0:/],
  [
    { entities: { Book: plain({ authority: { writes: 'a' } }) } },
    /^entities\.Book\.authority: .*"writes".*"write"/,
  ],
  [{ entities: { Book: plain({ autority: 'a' }) } }, /^entities\.Book: .*"autority".*"authority"/],
  [{ entities: { Book: plain({ authority: ['a'] }) } }, /^entities\.Book\.authority: Expected an/],
  [withEndpoint({ authorities: ['a'] }), /^groups\.util\.go: .*"authorities".*"authority"/],
  [{ groups: { util: { autority: 'a' } } }, /^groups\.util: .*"autority".*"authority"/],
  [
    { entities: { Book: plain({ authority: { write: undefined } }) } },
    /^entities\.Book\.authority/,
  ],
  [{ entities: { Book: plain(), book: plain() } }, /^entities\.book: .*as entities\.Book/],
  [{ entities: { Book: plain(), NewBook: plain() } }, /^entities\.NewBook: .*type name/],
  [{ entities: { A: plain(), B: plain({ table: 'a' }) } }, /^entities\.B: .*same table/],
  [
    { entities: { A: plain(), B: plain({ path: 'a' }) } },
    /^entities\.B: Its route POST \/a clashes with entities\.A/,
  ],
  [{ entities: { '../up': plain() } }, /^entities\.\.\.\/up: A name/],
  [{ messages: { Tree } }, /^messages\.Tree\.children: .*cannot contain itself/],
  [{ entites: {} }, /^model: .*"entites"/],
  [
    withEndpoint({ path: 'book/:key', params: { key: z.int() } }, { Book: plain() }),
    /^groups\.util\.go: .*clashes with entities\.Book/,
  ],
  [withEndpoint({ path: ':id' }), /^groups\.util\.go\.path: :id has no type/],
  [withEndpoint({ path: 'a/*' }), /^groups\.util\.go\.path: "\*"/],
  [withEndpoint({ params: { id: z.int() } }), /^groups\.util\.go\.params\.id: The path has no :id/],
  [withEndpoint({ query: { a: z.object({}) } }), /^groups\.util\.go\.query\.a: A URL cannot/],
  [withEndpoint({ query: z.object({}) }), /^groups\.util\.go\.query: Expected a plain object/],
  [withEndpoint({ body: z.string() }), /^groups\.util\.go\.body: A GET has no body/],
  [withEndpoint({ result: z.string().optional() }), /^groups\.util\.go\.result: Only a field/],
];

test('a wrong model fails with the name of the place', () => {
  for (const [parts, message] of WRONG) {
    assert.throws(() => describeModel({ name: 'test', ...parts }), {
      code: 'INVALID_MODEL',
      message,
    });
  }
});

test('a key whose value is undefined is absent', () => {
  const { entities } = describeModel({
    name: 'test',
    entities: { Book: plain({ old: undefined }) },
  });
  assert.equal(entities[0].path, '/book');
});

test('a fixed route may stand beside one with a parameter', () => {
  const { groups } = describeModel({
    name: 'test',
    ...withEndpoint({ path: 'book/best' }, { Book: plain() }),
  });
  assert.equal(groups[0].endpoints[0].path, '/book/best');
});
