import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import zookeeper from 'node-zookeeper-client';
import { certificates } from '../../support/certificates.js';
import { tempFolder } from '../../support/files.js';
import { classpathOf, needsClasspath } from '../../support/maven.js';
import { needs, needsCommand } from '../../support/needs.js';
import { freePort, start } from '../../support/processes.js';
import { eventually } from '../../support/runtime.js';
import { open, standIn, valuesOf } from './support.js';

// Both Java servers look up the machine's own name, which must reach no name server.
const hosts = join(tempFolder({ hosts: `127.0.0.1 localhost ${hostname()}` }), 'hosts');
const JAVA = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', `-Djdk.net.hosts.file=${hosts}`];

describe('redis', needsCommand('redis-server'), () => {
  async function redis(t, ...settings) {
    const args = ['--bind', '127.0.0.1', '--save', '', '--requirepass', 'p@ss', ...settings];
    const server = start(t, 'redis-server', args, { cwd: tempFolder() });
    await server.printed(/ready to accept connections/i);
    return server;
  }

  test('reads a hash as text, and outlasts a restart', async (t) => {
    const port = String(await freePort());
    const login = ['-h', '127.0.0.1', '-p', port, '-a', 'p@ss'];
    const cli = (...args) => execFileSync('redis-cli', [...login, ...args], { stdio: 'pipe' });
    const server = await redis(t, '--port', port);
    const store = (config) => ({
      type: 'redis',
      config: { endpoints: [`redis://127.0.0.1:${port}`], password: 'p@ss', ...config },
    });
    const config = await open(t, store());
    assert.deepEqual(config.current, {});
    cli('hset', 'configuration', 'port', '8080', '__proto__', 'é');
    assert.equal(JSON.stringify(await config.read()), '{"port":"8080","__proto__":"é"}');

    cli('-n', '2', 'hset', 'other', 'a', '1');
    const endpoints = [
      `redis://127.0.0.1:${await freePort()}`,
      `redis://:p%40ss@127.0.0.1:${port}/2`,
    ];
    assert.deepEqual(await valuesOf(store({ endpoints, key: 'other', password: undefined })), {
      a: '1',
    });
    await assert.rejects(valuesOf(store({ password: 'wrong' })), /WRONGPASS/);
    cli('set', 'text', 'x');
    await assert.rejects(valuesOf(store({ key: 'text' })), /WRONGTYPE/);

    server.child.kill('SIGSTOP');
    await assert.rejects(valuesOf({ ...store(), timeout: 200 }), { code: 'CONFIG_TIMEOUT' });
    await server.stop('SIGKILL');
    await assert.rejects(config.read(), { code: 'CONFIG_STORE' });
    assert.equal(config.current.port, '8080');
    await redis(t, '--port', port);
    cli('hset', 'configuration', 'port', '9090');
    assert.deepEqual(await config.read(), { port: '9090' });
  });

  test('checks the certificate', async (t) => {
    const { ca, files } = certificates();
    const port = String(await freePort());
    const identity = ['--tls-cert-file', files.serverCert, '--tls-key-file', files.serverKey];
    await redis(t, '--port', '0', '--tls-port', port, '--tls-auth-clients', 'no', ...identity);
    const config = { endpoints: [`rediss://127.0.0.1:${port}`], password: 'p@ss' };
    await assert.rejects(valuesOf({ type: 'redis', config }), /certificate/);
    assert.deepEqual(await valuesOf({ type: 'redis', config: { ...config, tls: { ca } } }), {});
  });
});

const JAR = '/usr/share/java/zookeeper.jar';
describe('zookeeper', needs('ZooKeeper', existsSync(JAR), 'apt-get install zookeeper'), () => {
  test('reads a node, passes over a dead server, and outlasts a restart', async (t) => {
    const port = await freePort();
    const folder = tempFolder();
    // By default it listens on every address, and starts an admin server on port 8080.
    const settings = `dataDir=${folder}\nclientPortAddress=127.0.0.1\nclientPort=${port}\nadmin.enableServer=false`;
    writeFileSync(join(folder, 'zoo.cfg'), settings);
    const connection = `127.0.0.1:${port}`;
    const store = (config) => ({
      type: 'zookeeper',
      format: 'properties',
      config: { connection, path: '/app/conf', maxRetries: 0, ...config },
    });
    const launch = async () => {
      const main = 'org.apache.zookeeper.server.ZooKeeperServerMain';
      const server = start(t, 'java', [...JAVA, '-cp', JAR, main, join(folder, 'zoo.cfg')]);
      await eventually(() => valuesOf(store()).catch(() => false));
      return server;
    };
    const server = await launch();
    const config = await open(t, store());
    assert.deepEqual(config.current, {});

    const writer = zookeeper.createClient(connection);
    const write = (method, ...args) => promisify(writer[method]).apply(writer, args);
    const long = 'é'.repeat(200_000);
    writer.connect();
    try {
      await write('create', '/app');
      await write('create', '/app/conf', Buffer.from(`long=${long}`));
      assert.deepEqual(await config.read(), { long });
      await write('setData', '/app/conf', Buffer.from('a=2'));
      const nobody = new zookeeper.ACL(zookeeper.Permission.ADMIN, zookeeper.Id.ANYONE_ID_UNSAFE);
      await write('create', '/locked', Buffer.from('a=3'), [nobody]);
    } finally {
      writer.close();
    }
    assert.deepEqual(await config.read(), { a: 2 });
    assert.deepEqual(await valuesOf(store({ path: '/app' })), {});
    await assert.rejects(valuesOf(store({ path: '/locked' })), /access is denied/);
    const several = `127.0.0.1:${await freePort()},${connection}/app`;
    assert.deepEqual(await valuesOf(store({ connection: several, path: '/conf' })), { a: 2 });

    await server.stop('SIGKILL');
    await assert.rejects(config.read(), { code: 'CONFIG_STORE' });
    const waiting = valuesOf(store({ maxRetries: 20, baseSleepTimeBetweenRetries: 10 }));
    await launch();
    assert.deepEqual([await config.read(), await waiting], [{ a: 2 }, { a: 2 }]);
  });
});

describe('spring-config-server', () => {
  const store = (url, config) => ({ type: 'spring-config-server', config: { url, ...config } });

  test(
    'merges the sources of a real server, the first winning',
    needsClasspath('spring'),
    async (t) => {
      const folder = tempFolder({
        'application.yml': 'db: { host: shared, port: 5432 }',
        'shop.properties': 'db.host=shop\nname=shop',
        'shop-prod.yml': 'name: Zoë',
      });
      const classes = tempFolder();
      const path = `${classes}:${classpathOf('spring')}`;
      const source = fileURLToPath(new URL('./spring/Server.java', import.meta.url));
      execFileSync('javac', [
        '-J-XX:TieredStopAtLevel=1',
        '-proc:none',
        '-cp',
        path,
        '-d',
        classes,
        source,
      ]);
      const settings = [
        ...['server.address=127.0.0.1', 'server.port=0', 'spring.jmx.enabled=false'],
        `server.tomcat.basedir=${classes}`,
        'spring.profiles.active=native',
        `spring.cloud.config.server.native.search-locations=file:${folder}/`,
        // Or its client half would ask localhost:8888.
        'spring.cloud.config.enabled=false',
      ];
      const args = [
        ...JAVA,
        `-Djava.io.tmpdir=${classes}`,
        '-cp',
        path,
        'Server',
        ...settings.map((one) => `--${one}`),
      ];
      const [, port] = await start(t, 'java', args, { cwd: classes }).printed(
        /Tomcat started on port (\d+)/,
      );
      const origin = `http://127.0.0.1:${port}`;

      const config = await open(t, store(`${origin}/shop/prod`));
      assert.deepEqual(config.current, { 'db.host': 'shop', 'db.port': 5432, name: 'Zoë' });
      for (const extension of ['json', 'yml']) {
        const nested = await valuesOf(store(`${origin}/shop-prod.${extension}`));
        assert.deepEqual(nested, { db: { host: 'shop', port: 5432 }, name: 'Zoë' });
      }
      writeFileSync(join(folder, 'shop-prod.yml'), 'name: new');
      assert.equal((await config.read()).name, 'new');
      await assert.rejects(valuesOf(store(`${origin}/shop`)), /status 404/);
    },
  );

  test('logs in, checks the certificate, and refuses a reply with no sources', async (t) => {
    const { server, files } = certificates();
    const { at } = await standIn(
      t,
      ({ url, headers }) => {
        if (headers.authorization !== `Basic ${btoa('me:secret')}`) return [401];
        return [200, url === '/a/b' ? { propertySources: [{ source: { a: 1 } }] } : {}];
      },
      server,
    );
    const origin = `https://127.0.0.1:${at.port}`;
    const httpClientConfiguration = { pemTrustOptions: { certPaths: [files.ca] } };
    const good = { user: 'me', password: 'secret', httpClientConfiguration };
    assert.deepEqual(await valuesOf(store(`${origin}/a/b`, good)), { a: 1 });
    await assert.rejects(valuesOf(store(`${origin}/a/b`, { httpClientConfiguration })), /401/);
    await assert.rejects(valuesOf(store(`${origin}/a/b`)), /certificate/);
    await assert.rejects(valuesOf(store(`${origin}/x`, good)), /no propertySources/);
  });
});
