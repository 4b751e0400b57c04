import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { test } from 'node:test';
import { createHttpClient, serveHttp, websocket } from 'verticle/http';
import { busWritable, pump, RecordParser } from 'verticle/streams';
import { certificates } from '../../support/certificates.js';
import { runtimeFor } from '../../support/runtime.js';
import { HTTP1, serveOn } from './engines.js';

test('an option whose loss would drop a protection stops the start, and is named', async (t) => {
  const { ctx } = await runtimeFor(t);
  const { server } = certificates();
  for (const [options, message] of [
    [{ ssl: true }, /"ssl".*"tls"/],
    [{ https: server }, /"https".*"tls"/],
    [{ secure: true, tls: undefined }, /"secure".*"tls"/],
    [server, /"(key|cert)".*"tls"/],
    [{ limits: { maxBody: 1 } }, /"maxBody".*"maxBodyBytes"/],
    [{ limits: { headersTimeout: 1 } }, /"headersTimeout".*"headTimeout"/],
    [{ limits: 1024 }, /limits must be an object/],
    [{ tls: true }, /must be an object/],
    [{ tls: { ...server, clientauth: 'required' } }, /"clientauth".*"clientAuth"/],
    [{ tls: { sni: { a: { ...server, passprase: '' } } } }, /"passprase".*"passphrase"/],
    [{ tls: { keyStore: { file: 'a', aliases: 'b' } } }, /"aliases".*"alias"/],
    [{ tls: { ...server, trustStore: { files: 'a' } } }, /"files".*"file"/],
  ]) {
    const started = serveHttp(ctx, { port: 0, ...options }, () => 'in');
    await assert.rejects(started, { code: 'INVALID_ARGUMENT', message });
  }
  await assert.rejects(createHttpClient(ctx, { tls: { serverName: 'a' } }), /"servername"/);
});

test('any other unknown option is warned of once, and the server runs', async (t) => {
  const handler = async (req, res) => {
    await req.text({ maxByte: 1 });
    if (req.path === '/file') return res.sendFile(new URL(import.meta.url), { roots: '.' });
    res.sse({ heartbeat: 1 }).close();
  };
  const { ctx, call, logs, logged } = await serveOn(HTTP1[0], t, handler, {
    ...{ ssl: false, trustProxy: true, absent: undefined },
    ...{ compression: { minSize: 1 }, limits: { absent: undefined } },
  });
  for (const path of ['/', '/', '/file', '/file']) assert.equal((await call(path)).status, 200);
  websocket(ctx, { origin: [] }, () => {});
  await pump(ctx, Readable.from([]), new PassThrough(), { ends: false }).done;
  busWritable(ctx, 'a', { timeOut: 1 });
  await logged(/timeOut/);
  const printed = t.mock.method(console, 'warn', () => {}).mock;
  new RecordParser({ prefixBytes: 2, little: true }, { maxRecord: 1 });
  const warnings = [...logs, ...printed.calls].map((record) => JSON.stringify(record));
  assert.deepEqual(
    warnings.flatMap(
      (text) => /option \\"(\w+).*nearest is \\"(\w+)/.exec(text)?.slice(1).join(' ') ?? [],
    ),
    [
      ...['ssl tls', 'trustProxy trustedProxies', 'minSize minBytes', 'maxByte maxBytes'],
      ...['heartbeat heartbeatInterval', 'roots root', 'origin origins', 'ends end'],
      ...['timeOut timeout', 'maxRecord maxRecordBytes', 'little littleEndian'],
    ],
  );
});
