import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import fc from 'fast-check';
import { RecordParser } from 'verticle/streams';

/** The records, and then any error's code. It takes the framings in turn, one for each record. */
async function parse(chunks, framings, options) {
  const parser = new RecordParser(framings[0], options);
  const records = [];
  try {
    for await (const record of parser.read(Readable.from(chunks))) {
      records.push(record);
      parser.switchTo(framings[records.length % framings.length]);
    }
  } catch (error) {
    records.push(error.code);
  }
  return records.map((record) => record.toString('latin1'));
}

test('each framing, and a switch in the middle of a chunk', async () => {
  assert.deepEqual(await parse(['a\r\n\r', '\nb\rc'], [{ delimiter: '\r\n' }]), ['a', '', 'b\rc']);
  assert.deepEqual(await parse(['abcde', 'f'], [{ size: 3 }]), ['abc', 'def']);
  assert.deepEqual(await parse(['\0\x02ab\0\0'], [{ prefixBytes: 2 }]), ['ab', '']);
  assert.deepEqual(await parse(['\x01\0\0\0\0\0\0\0a'], [{ prefixBytes: 8, littleEndian: true }]), [
    'a',
  ]);
  const mixed = [{ delimiter: '\n' }, { size: 2 }, { prefixBytes: 1 }];
  assert.deepEqual(await parse(['head\n\n\n\x01\nend\n'], mixed), ['head', '\n\n', '\n', 'end']);
});

test('a record over the limit fails before it has all come, and a cut-off one at the end', async () => {
  const limit = { maxRecordBytes: 4 };
  const lines = [{ delimiter: '\n' }];
  assert.deepEqual(await parse(['1234\n12345\n'], lines, limit), ['1234', 'RECORD_TOO_LARGE']);
  for (const [framing, input] of [
    [lines[0], '12345'],
    [{ prefixBytes: 1 }, '\x05'],
  ]) {
    const parser = new RecordParser(framing, limit);
    parser.push(input);
    assert.throws(() => parser.next(), { code: 'RECORD_TOO_LARGE' });
  }
  assert.deepEqual(await parse(['abc'], [{ size: 2 }]), ['ab', 'RECORD_TRUNCATED']);
  assert.deepEqual(await parse(['\0'], [{ prefixBytes: 2 }]), ['RECORD_TRUNCATED']);
  for (const bad of [
    {},
    { delimiter: '' },
    { size: 0 },
    { prefixBytes: 9 },
    { size: 1, delimiter: 'a' },
  ]) {
    assert.throws(() => new RecordParser(bad), { code: 'INVALID_ARGUMENT' });
  }
});

test('records stay as they were while more input comes', async () => {
  const lines = Array.from({ length: 3000 }, (_, i) => `line ${i}`);
  assert.deepEqual(
    await parse(
      lines.flatMap((line) => [line, '\n']),
      [{ delimiter: '\n' }],
    ),
    lines,
  );
});

test('how the input is cut never changes the records, or the error', async () => {
  const bytes = (limits) => fc.uint8Array({ max: 2, ...limits }).map((array) => Buffer.from(array));
  const framing = fc.oneof(
    fc.record({ delimiter: bytes({ minLength: 1, maxLength: 3 }) }),
    fc.record({ size: fc.integer({ min: 1, max: 5 }) }),
    fc.record({ prefixBytes: fc.integer({ min: 1, max: 2 }), littleEndian: fc.boolean() }),
  );
  const property = fc.asyncProperty(
    fc.array(bytes({ maxLength: 6 }), { maxLength: 30, size: 'max' }),
    fc.array(framing, { minLength: 1, maxLength: 4 }),
    fc.constantFrom(5, 8, 600),
    async (chunks, framings, maxRecordBytes) => {
      const whole = Buffer.concat(chunks);
      const expected = await parse([whole], framings, { maxRecordBytes });
      for (const cut of [chunks, [...whole].map((byte) => Buffer.of(byte))]) {
        assert.deepEqual(await parse(cut, framings, { maxRecordBytes }), expected);
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 400 });
});
