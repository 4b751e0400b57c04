import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { createDnsClient, openUdp } from 'verticle/net';
import { findCommand, needsCommand } from '../../support/needs.js';
import { freePort, start } from '../../support/processes.js';
import { deferred, runtimeFor } from '../../support/runtime.js';

/** A server that answers every question with this code, or with none never does. */
async function failing(ctx, code, onAsked) {
  const { port } = await openUdp(ctx, { host: '127.0.0.1' }, ({ data, reply }) => {
    onAsked?.();
    data.writeUInt16BE(0x8180 | code, 2);
    return code && reply(data);
  });
  return `127.0.0.1:${port}`;
}

describe('against dnsmasq', needsCommand('dnsmasq', 'dnsmasq-base'), () => {
  let dnsmasq;
  let server;
  before(async () => {
    const port = await freePort();
    server = `127.0.0.1:${port}`;
    dnsmasq = start(undefined, findCommand('dnsmasq'), [
      ...['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--no-poll'],
      ...['--listen-address=127.0.0.1', '--bind-interfaces', `--port=${port}`, '--local=/test/'],
      '--host-record=both.zoo.test,192.0.2.1,2001:db8::1',
      '--host-record=six.zoo.test,2001:db8::6',
      '--cname=alias.zoo.test,both.zoo.test',
      ...[20, 10, 30].map((n) => `--mx-host=zoo.test,mx${n}.zoo.test,${n}`),
      ...[2, 1, 3].map((n) => `--srv-host=_chat._tcp.zoo.test,s${n}.zoo.test,500${n},${n},5`),
      '--txt-record=zoo.test,one,two',
      ...Array.from(
        { length: 20 },
        (_, n) => `--txt-record=big.zoo.test,${`${n}`.padEnd(250, 'x')}`,
      ),
      '--ptr-record=pointer.zoo.test,both.zoo.test',
      `--dns-rr=zoo.test,2,${Buffer.from('\x02ns\x03zoo\x04test\0').toString('hex')}`,
    ]);
    await dnsmasq.printed(/started/);
  });
  after(() => dnsmasq.stop());

  test('every kind of record', async (t) => {
    const dns = createDnsClient((await runtimeFor(t)).ctx, { servers: [server] });
    assert.equal(await dns.lookup('both.zoo.test'), '192.0.2.1');
    assert.equal(await dns.lookup('both.zoo.test', 6), '2001:db8::1');
    assert.equal(await dns.lookup('six.zoo.test'), '2001:db8::6');
    assert.deepEqual(await dns.resolveA('alias.zoo.test'), ['192.0.2.1']);
    assert.deepEqual(await dns.resolveAaaa('six.zoo.test'), ['2001:db8::6']);
    assert.deepEqual(await dns.resolveCname('alias.zoo.test'), ['both.zoo.test']);
    const mail = (await dns.resolveMx('zoo.test')).map(({ exchange }) => exchange);
    assert.deepEqual(mail, ['mx10.zoo.test', 'mx20.zoo.test', 'mx30.zoo.test']);
    assert.deepEqual(await dns.resolveNs('zoo.test'), ['ns.zoo.test']);
    assert.deepEqual(await dns.resolvePtr('pointer.zoo.test'), ['both.zoo.test']);
    const services = await dns.resolveSrv('_chat._tcp.zoo.test');
    assert.deepEqual(
      services.map(({ port }) => port),
      [5001, 5002, 5003],
    );
    assert.deepEqual(await dns.resolveTxt('zoo.test'), ['onetwo']);
    assert.equal((await dns.resolveTxt('big.zoo.test')).length, 20);
    assert.deepEqual(await dns.reverse('192.0.2.1'), ['both.zoo.test']);
    assert.deepEqual(await dns.reverse('2001:db8::6'), ['six.zoo.test']);
  });

  test('no name, no record and a refusal are told apart', async (t) => {
    const dns = createDnsClient((await runtimeFor(t)).ctx, { servers: [server] });
    await assert.rejects(dns.lookup('absent.test'), { code: 'NXDOMAIN' });
    await assert.rejects(dns.lookup('six.zoo.test', 4), { code: 'NODATA' });
    await assert.rejects(dns.resolveCname('both.zoo.test'), { code: 'NODATA' });
    await assert.rejects(dns.resolveA('elsewhere.invalid'), { code: 'REFUSED' });
    await assert.rejects(dns.reverse('192.0.2.200'), { code: 'REFUSED' });
  });

  test('servers are tried in order, until one knows', async (t) => {
    const { ctx } = await runtimeFor(t);
    const asked = new Set();
    const noting = (name, code) => failing(ctx, code, () => asked.add(name));
    const servers = [
      await noting('silent'),
      await noting('broken', 2),
      server,
      await noting('spare', 5),
    ];
    const dns = createDnsClient(ctx, { servers, timeout: 700 });
    assert.equal(await dns.lookup('both.zoo.test'), '192.0.2.1');
    await assert.rejects(dns.lookup('absent.test'), { code: 'NXDOMAIN' });
    assert.deepEqual([...asked], ['silent', 'broken']);
  });
});

test('a failure carries its DNS code', async (t) => {
  const { ctx } = await runtimeFor(t);
  for (const [code, number, timeout] of [
    ['SERVFAIL', 2],
    ['NOTIMP', 4],
    ['REFUSED', 5],
    ['DNS_TIMEOUT', 0, 50],
  ]) {
    const dns = createDnsClient(ctx, { servers: [await failing(ctx, number)], timeout });
    await assert.rejects(dns.resolveA('a.test'), { code, message: /a\.test.*127\.0\.0\.1/ });
  }
});

test('bad input is refused, and a stop fails open questions', async (t) => {
  const { ctx } = await runtimeFor(t);
  for (const servers of [undefined, [], ['a b'], ['127.0.0.1:0'], ['[x]:53']]) {
    assert.throws(() => createDnsClient(ctx, { servers }), { code: 'INVALID_ARGUMENT' });
  }
  const asked = deferred();
  const servers = [await failing(ctx, 0, asked.resolve)];
  let dns;
  const owner = await ctx.deploy((child) => {
    dns = createDnsClient(child, { servers });
  });
  for (const name of ['', 'a\0.test', 'a..test'])
    await assert.rejects(dns.resolveA(name), /no DNS name/);
  await assert.rejects(dns.reverse('a.test'), /no IP address/);
  const failed = assert.rejects(dns.resolveA('a.test'), { code: 'STOPPED' });
  await asked.promise;
  await Promise.all([owner.undeploy(), failed]);
});
