import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { readForm } from 'verticle/web';
import { onEach, PLAIN } from './engines.js';

const PACKERS = [
  ['gzip', gzipSync],
  ['X-GZIP', gzipSync],
  ['gzip', (text) => Buffer.concat([gzipSync(text.slice(0, 3)), gzipSync(text.slice(3))])],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['deflate', gzipSync],
  ['br', brotliCompressSync],
  ['deflate, identity,gzip', (text) => gzipSync(deflateSync(text))],
  ['identity', Buffer.from],
  ['UTF-8', Buffer.from],
];
const multipart = (value) =>
  `--B\r\nContent-Disposition: form-data; name="a"\r\n\r\n${value}\r\n--B--\r\n`;
const FORMATS = {
  text: ['text/plain', (value) => value, (req) => req.text()],
  json: ['application/json', JSON.stringify, (req) => req.json()],
  form: ['application/x-www-form-urlencoded', (value) => `a=${value}`, fieldOf],
  parts: ['multipart/form-data; boundary=B', multipart, fieldOf],
};

async function fieldOf(req) {
  return (await readForm(req)).fields.a;
}

onEach(PLAIN, (serve) => {
  test('a packed body is unpacked for text, JSON and forms, within the limit', async (t) => {
    const { connect, errors } = await serve(
      t,
      async (req) => {
        if (req.path === '/bytes') return req.bytes();
        if (req.path === '/stream') return req.stream();
        return { value: await FORMATS[req.path.slice(1)][2](req) };
      },
      { limits: { maxBodyBytes: 200_000 } },
    );
    const post = (path, coding, body, type = 'text/plain') =>
      connect().call(path, { body, headers: { 'content-encoding': coding, 'content-type': type } });
    const long = randomBytes(90_000).toString('hex');
    for (const [name, [type, write]] of Object.entries(FORMATS)) {
      const send = async (coding, body) => {
        const { value, error } = (await post(`/${name}`, coding, body, type)).json();
        return error ? `${error.status} ${error.code}` : value;
      };
      for (const [coding, pack] of PACKERS) {
        assert.equal(await send(coding, pack(write('Köln 50%'))), 'Köln 50%', `${name} ${coding}`);
      }
      const packed = gzipSync(write(long));
      assert.equal(await send('gzip', packed), long);
      assert.equal(await send('gzip', gzipSync(write('x'.repeat(200_001)))), '413 HTTP_413');
      assert.equal(await send('gzip', packed.subarray(0, -20)), '400 BAD_ENCODING');
      assert.equal(await send('gzip', write('plain')), '400 BAD_ENCODING');
      assert.equal(await send('compress', packed), '415 UNKNOWN_ENCODING');
      assert.equal(await send('gzip, gzip, gzip', packed), '415 UNKNOWN_ENCODING');
      assert.equal(await send('gzip', ''), name === 'text' ? '' : undefined);
    }
    const packed = gzipSync('as it came');
    for (const path of ['/bytes', '/stream']) {
      for (const coding of ['gzip', 'aes128gcm']) {
        assert.deepEqual((await post(path, coding, packed)).bytes, packed);
      }
    }
    assert.deepEqual(errors(), []);
  });
});
