import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { GrowingBuffer } from 'verticle/streams';

test('numbers of every width and order are laid out as named, and read back', () => {
  for (const bits of [8, 16, 24, 32, 40, 48, 64]) {
    const as = bits === 64 ? BigInt : Number;
    const half = 2n ** BigInt(bits - 1);
    for (const order of bits === 8 ? [''] : ['', 'le']) {
      const one = new GrowingBuffer(0).appendNumber(`uint${bits}${order}`, as(1));
      assert.equal(
        one.toString('hex'),
        order ? '01'.padEnd(bits / 4, '0') : '01'.padStart(bits / 4, '0'),
      );
      for (const [kind, least, most] of [
        ['int', -half, half - 1n],
        ['uint', 0n, half * 2n - 1n],
      ]) {
        const type = `${kind}${bits}${order}`;
        const buffer = new GrowingBuffer(1)
          .appendNumber(type, as(least))
          .appendNumber(type, as(most));
        assert.deepEqual(
          [buffer.getNumber(0, type), buffer.getNumber(bits / 8, type)],
          [as(least), as(most)],
        );
        for (const bad of [as(least - 1n), as(most + 1n), 0.5, '1']) {
          assert.throws(() => buffer.appendNumber(type, bad), { code: 'INVALID_ARGUMENT' });
        }
        assert.equal(buffer.length, bits / 4);
      }
    }
  }
  const floats = new GrowingBuffer().appendNumber('float32', 1.5).appendNumber('float64le', -2);
  assert.equal(floats.toString('hex'), '3fc0000000000000000000c0');
  assert.deepEqual([floats.getNumber(0, 'float32'), floats.getNumber(4, 'float64le')], [1.5, -2]);
});

test('text goes in and comes out in each encoding', () => {
  for (const [encoding, text, length] of [
    ['utf8', 'é€😀', 9],
    ['utf16le', 'é€', 4],
    ['latin1', 'é', 1],
    ['base64', 'AQID', 3],
  ]) {
    const buffer = new GrowingBuffer().set(2, text, encoding);
    assert.deepEqual([buffer.length, buffer.toString(encoding, 2)], [length + 2, text]);
  }
});

test('any series of writes gives what an array of bytes would, with zeros in the gaps', () => {
  const write = fc.tuple(fc.option(fc.nat(300)), fc.uint8Array({ maxLength: 40 }));
  const property = fc.property(fc.array(write), (writes) => {
    const buffer = new GrowingBuffer(0);
    const model = [];
    for (const [position, bytes] of writes) {
      const at = position ?? model.length;
      while (model.length < at) model.push(0);
      model.splice(at, bytes.length, ...bytes);
      if (position === null) buffer.append(bytes);
      else buffer.set(position, bytes);
    }
    assert.deepEqual([...buffer.toBuffer()], model);
  });
  fc.assert(property, { seed: 1 });
});

test('appending allocates in proportion to the length', (t) => {
  const alloc = t.mock.method(Buffer, 'alloc');
  const buffer = new GrowingBuffer();
  for (let i = 0; i < 100_000; i++) buffer.appendNumber('uint8', 1);
  const allocated = alloc.mock.calls.reduce((sum, call) => sum + call.arguments[0], 0);
  assert.ok(allocated >= 100_000 && allocated < 400_000, `${allocated} bytes`);
});

test('bad reads and writes are refused, and a copy stays as it was', () => {
  const buffer = new GrowingBuffer().append('abc');
  const copy = buffer.toBuffer();
  assert.throws(() => buffer.getNumber(0, 'int32'), { code: 'OUT_OF_BOUNDS' });
  assert.throws(() => buffer.toBuffer(1, 4), { code: 'OUT_OF_BOUNDS' });
  assert.throws(() => buffer.set(-1, 'x'), /position/);
  assert.throws(() => buffer.append(5), /appendNumber/);
  assert.throws(() => buffer.append('x', 'ebcdic'), /no encoding ebcdic/);
  assert.throws(() => buffer.getNumber(0, 'constructor'), /no number type/);
  assert.deepEqual([`${buffer.set(0, 'X')}`, `${copy}`], ['Xbc', 'abc']);
});
