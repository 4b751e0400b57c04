// Every public function that takes options checks them, and its check knows each key of the type in api/.
// That a check has no key beyond its type is left to the compiler, through OptionKeys.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { filesUnder } from '../../scripts/project.js';
import { tempFolder } from '../support/files.js';
import { runtimeFor } from '../support/runtime.js';
import { importSource } from '../support/source.js';

const { describeModel } = await importSource('tools/codegen/read/model.ts');

const OPTIONS = String.raw`\w+(?:Options|Limits)\b`;
const record = Object.fromEntries(
  filesUnder('api').map((file) => [basename(file, '.txt'), readFileSync(file, 'utf8')]),
);

/** Options of a single call, which protect nothing. */
const OF_ONE_CALL =
  `AcceptOptions AddOptions BlockingOptions CallOptions ConsumerOptions EndpointPublishOptions EventOptions
  ExecuteOptions HttpErrorOptions PublishOptions ReplyErrorOptions ReplyOptions RequestOptions SendOptions WaitOptions`.split(
    /\s+/,
  );

/** The keys of an interface. Each one that it is made of is added to `seen`. */
function keysOf(subpath, type, seen) {
  seen.add(type);
  const pattern = new RegExp(`^interface ${type}\\b(.*)\\{\\n([^]*?)^\\}`, 'm');
  const [, head, body] = pattern.exec([record[subpath], ...Object.values(record)].join('\n'));
  const bases = head.split(/^(?:<.*?>)? extends /)[1] ?? '';
  const picked = bases.match(/(?<=')\w+(?=')/g) ?? [];
  const whole = bases.replace(/Pick<.*?>|Partial<|<.*?>/g, '').match(/\w+/g) ?? [];
  const own = body.match(/(?<=^ {4}(?:readonly )?)\w+(?=\??[:(])/gm) ?? [];
  return [...own, ...picked, ...whole.flatMap((base) => keysOf(subpath, base, seen))];
}

/** Each exported function with options, as `[subpath, name, types]`. */
function functionsWithOptions() {
  return Object.entries(record).flatMap(([subpath, text]) =>
    [...text.matchAll(/^function (\w+)[^(]*\((.*?)\): /gms)]
      .map(([, name, parameters]) => [subpath, name, parameters.match(new RegExp(OPTIONS, 'g'))])
      .filter(([, , types]) => types),
  );
}

test('a check of options', async (t) => {
  const { ctx, logs } = await runtimeFor(t);
  const v = {};
  for (const subpath of Object.keys(record).filter((name) => /^export /.test(record[name]))) {
    Object.assign(v, await import(subpath === 'core' ? 'verticle' : `verticle/${subpath}`));
  }
  const said = [];
  for (const log of [console, ctx.log]) t.mock.method(log, 'warn', (text) => said.push(text));
  const [folder, nothing] = [tempFolder({ file: '' }), () => {}];
  const file = join(folder, 'file');
  const local = { host: '127.0.0.1', port: 0 };
  let handle;
  const { port } = await v.serveHttp(ctx, local, (req, res) => handle?.(req, res) ?? '');
  const url = `http://127.0.0.1:${port}`;
  const inRequest = async (use) => {
    let result;
    handle = (req, res) => {
      result = (async () => use(req, res))();
      return result.then(
        () => (res.headersSent ? undefined : ''),
        () => '',
      );
    };
    await (await fetch(url, { method: 'POST', body: new URLSearchParams() })).body?.cancel();
    handle = undefined;
    return result;
  };
  const inRuntime = async (create, options) => {
    const log = { stdout: false, ...options.log, onRecord: ({ msg }) => said.push(msg) };
    await (await create({ eventLoops: 1, onExit: nothing, ...options, log })).close();
  };
  const issuer = { issuer: url, jwksUrl: url, authorizationUrl: url, tokenUrl: url, clientId: 'a' };
  const provider = v.createProvider(ctx, issuer);
  const discovery = await v.openDiscovery(ctx);
  const serve = (options) => v.serveHttp(ctx, { ...local, ...options }, nothing);
  const broker = (options) => v.serveMqttBroker(ctx, { ...local, ...options });
  const queue = (options) => v.openQueue(ctx, 'q', { file: join(folder, 'q.db'), ...options });
  // A model is checked when the generator reads it.
  const inModel = (entity) =>
    describeModel({
      name: 'm',
      entities: { B: v.entity({ fields: { a: z.string() }, ...entity }) },
    });
  const backend = () => v.defineBackend({ format: 1, entities: {}, services: [], migrations: {} });

  const functions = {
    acceptWebSocket: (o) => inRequest((req, res) => v.acceptWebSocket(ctx, req, res, o)),
    accessLog: (o) => v.accessLog(ctx, o),
    addHealthCheck: (o) => v.addHealthCheck(ctx, 'a', nothing, o),
    apiKeyAuth: (o) => v.apiKeyAuth(ctx, nothing, o),
    basicAuth: (o) => v.basicAuth(ctx, nothing, o),
    bearerAuth: (o) => v.bearerAuth(provider, o),
    browserLogin: (o) => v.browserLogin(ctx, provider, o),
    busWritable: (o) => v.busWritable(ctx, 'a', o),
    chmod: (o) => v.chmod(file, 0o600, o),
    chmodSync: (o) => v.chmodSync(file, 0o600, o),
    connectBus: (o) => v.connectBus(url, o).close(),
    connectTcp: async (o) => (await v.connectTcp(ctx, { ...local, port, ...o })).destroy(),
    connectWebSocket: (o) => v.connectWebSocket(ctx, `ws://127.0.0.1:${port}`, o),
    cookies: (o) => inRequest((req, res) => v.cookies(req, res, o)),
    cors: (o) => v.cors({ origin: '*', ...o }),
    createDnsClient: (o) => v.createDnsClient(ctx, { servers: [`127.0.0.1:${port}`], ...o }),
    createHttpClient: (o) => v.createHttpClient(ctx, o),
    createJwtIssuer: (o) => v.createJwtIssuer(o),
    createProvider: (o) => v.createProvider(ctx, { ...issuer, ...o }),
    createRateLimiter: (o) => v.createRateLimiter(ctx, { name: 'a', limit: 1, ...o }),
    createRuntime: (o) => inRuntime(v.createRuntime, o),
    createSessions: (o) => v.createSessions(ctx, o),
    createTestKit: (o) => inRuntime(v.createTestKit, o),
    csrf: (o) => v.csrf(o),
    discover: (o) => v.discover(ctx, { issuer: url, ...o }),
    enableTracing: (o) => v.enableTracing(ctx, join(folder, 'absent.js'), o),
    field: (o) => inModel({ fields: { a: v.field(z.string(), o) } }),
    formLogin: (o) => v.formLogin(ctx, nothing, o),
    formParts: (o) => inRequest((req) => v.formParts(req, o).next()),
    fromFetch: (o) => v.fromFetch(nothing, o),
    googleServiceAccount: (o) =>
      v.googleServiceAccount(ctx, { client_email: 'a', private_key: 'a', token_uri: url }, o),
    hystrixStream: (o) => v.hystrixStream(ctx, o),
    keycloak: (o) => v.keycloak(ctx, { realm: 'a', resource: 'a', 'auth-server-url': url }, o),
    leaseService: (o) => v.leaseService(ctx, pathToFileURL(join(folder, 'absent.js')), o),
    limitAttempts: (o) => v.limitAttempts(ctx, nothing, o),
    move: (o) => v.move(file, file, o),
    moveSync: (o) => v.moveSync(file, file, o),
    mqttAuth: (o) => v.mqttAuth(ctx, provider, o),
    natsCluster: (o) => v.natsCluster(`nats://127.0.0.1:${port}`, o),
    openConfig: (o) => v.openConfig(ctx, { stores: [], ...o }),
    openDatabase: (o) => v.openDatabase(ctx, { url: 'sqlite::memory:', ...o }),
    openFile: async (o) => (await v.openFile(ctx, file, o)).close(),
    openFileSync: (o) => v.openFileSync(ctx, file, o).close(),
    openQueue: queue,
    openTcpClient: async (o) =>
      (await v.openTcpClient(ctx, { ...local, port, ...o }, (socket) => socket.end())).close(),
    openUdp: (o) => v.openUdp(ctx, { ...local, ...o }),
    parent: (o) => inModel({ fields: { a: v.parent('B', o) } }),
    pump: (o) => v.pump(ctx, v.busReadable(ctx, 'from'), v.busWritable(ctx, 'to'), o),
    rateLimit: (o) => v.rateLimit(ctx, { limit: 1, ...o }),
    readForm: (o) => inRequest((req) => v.readForm(req, o)),
    securityHeaders: (o) => v.securityHeaders(o),
    serveHttp: serve,
    serveMqtt: (o) => v.serveMqtt(ctx, { ...local, ...o }, nothing),
    serveMqttBroker: broker,
    serveRepl: (o) => v.serveRepl(ctx, { path: join(folder, 'repl'), ...o }),
    serveTcp: (o) => v.serveTcp(ctx, { ...local, ...o }, nothing),
    serveTcpBridge: (o) => v.serveTcpBridge(ctx, { ...local, ...o }),
    serveTelemetry: (o) => v.serveTelemetry(ctx, { ...local, ...o }),
    sockjs: (o) => v.sockjs(ctx, o, nothing),
    sockjsBridge: (o) => v.sockjsBridge(ctx, o),
    staticFiles: (o) => v.staticFiles(folder, o),
    websocket: (o) => v.websocket(ctx, o, nothing),
    writeAtomic: (o) => v.writeAtomic(file, '', o),
    writeAtomicSync: (o) => v.writeAtomicSync(file, '', o),
  };
  /** Options of methods and constructors, and options within options. */
  const others = {
    'auth AssertionOptions': (o) => provider.jwtBearer(o),
    'auth GrantOptions': (o) => provider.clientCredentials(o),
    'auth Quirks': (quirks) => functions.createProvider({ quirks }),
    'breaker BreakerOptions': (o) => new v.CircuitBreaker(ctx, 'a', o),
    'bridge Rule': (rule) => v.sockjsBridge(ctx, { inbound: [rule] }),
    'config StoreOptions': (o) =>
      v.openConfig(ctx, { stores: [{ type: 'json', config: {}, ...o }] }),
    'core BusOptions': (bus) => functions.createRuntime({ bus }),
    'core ConsumerOptions': (o) => ctx.bus.consumer('a', nothing, o),
    'core DeployOptions': (o) => ctx.deploy(nothing, o),
    'core ExpiryOptions': (o) => ctx.shared.map('a').put('a', 1, o),
    'core LockOptions': (o) => ctx.shared.withLock('a', nothing, o),
    'core LogOptions': (log) => functions.createRuntime({ log }),
    'core RestartOptions': (restart) => functions.createRuntime({ restart }),
    'discovery ServiceOptions': (o) => discovery.publishService('a', {}, o),
    'http BodyOptions': (o) => inRequest((req) => req.text(o)),
    'http CompressionOptions': (compression) => serve({ compression }),
    'http EventStreamOptions': (o) => inRequest((_req, res) => res.sse(o).close()),
    'http HttpLimits': (limits) => serve({ limits }),
    'http SendFileOptions': (o) => inRequest((_req, res) => res.sendFile(file, o)),
    // Each end refuses the keys of the other.
    'http TlsOptions': async (tls) => {
      await serve({ tls }).catch((error) => said.push(error.message));
      await functions.connectTcp({ tls });
    },
    'model EntityDefinition': inModel,
    'model Model': (o) => describeModel({ name: 'm', ...o }),
    'mqtt FromBusRule': (rule) => broker({ fromBus: [rule] }),
    'mqtt Limits': (limits) => broker({ limits }),
    'mqtt MqttWebSocketOptions': (websocket) => broker({ websocket }),
    'mqtt ToBusRule': (rule) => broker({ toBus: [rule] }),
    'queue ConsumeOptions': async (o) => (await queue()).consume(nothing, o),
    'rest BackendOptions': (o) =>
      backend().deploy(ctx, { database: { url: 'sqlite::memory:' }, ...o }),
    'streams RecordParserOptions': (o) => new v.RecordParser({ delimiter: '\n' }, o),
    'testing WaitOptions': async (o) => {
      const kit = await v.createTestKit({ eventLoops: 1 });
      await kit.logged(/never/, { timeout: 1, ...o }).finally(kit.close);
    },
    'web CookieOptions': (cookie) => v.createSessions(ctx, { cookie }),
    'web Schemas': (schemas) => v.validate(schemas, nothing),
  };

  let round = 0;
  /** Misspells every key, and gives those that no warning or refusal names as the nearest. */
  async function missedBy(call, keys) {
    const mark = ++round;
    for (let left = keys; left.length > 0; ) {
      said.length = 0;
      const slips = Object.fromEntries(left.map((key) => [key + mark, 0]));
      await (async () => call(slips))().catch((error) => said.push(error.message));
      const isNamed = (key) =>
        new RegExp(`${key}${mark}\\b.* nearest is "?${key}\\b`).test(said.join('\n'));
      if (!left.some(isNamed)) return [...left, ...said];
      left = left.filter((key) => !isNamed(key));
    }
    return [];
  }

  await t.test('knows every key of its public type', async () => {
    const seen = new Set(OF_ONE_CALL);
    const subjects = [
      ...functionsWithOptions().map(([subpath, name, types]) => [
        name,
        functions[name],
        subpath,
        types,
      ]),
      ...Object.entries(others).map(([name, call]) => [
        name,
        call,
        name.split(' ')[0],
        [name.split(' ')[1]],
      ]),
    ];
    const problems = [];
    for (const [name, call, subpath, types] of subjects) {
      const keys = types.flatMap((type) => keysOf(subpath, type, seen));
      assert.notDeepEqual(keys, [], name);
      const missed = call ? await missedBy(call, keys) : ['this test has no call of it'];
      if (missed.length > 0) problems.push(`${name}: ${missed.join(', ')}`);
    }
    const types = Object.values(record)
      .join('\n')
      .match(new RegExp(`(?<=^interface )${OPTIONS}`, 'gm'));
    for (const type of new Set(types)) if (!seen.has(type)) problems.push(`${type} is not tried`);
    assert.deepEqual(problems, []);
  });

  await t.test('refuses what would drop a protection', async () => {
    const refuses = (name, options) =>
      assert.rejects(
        async () => (functions[name] ?? others[name])(options),
        { code: 'INVALID_ARGUMENT' },
        `${name} took ${Object.keys(options)}`,
      );
    const guards = `apiKeyAuth, basicAuth, bearerAuth, browserLogin, cors, createJwtIssuer, createProvider, createSessions, csrf, discover,
      formLogin, keycloak, mqttAuth, natsCluster, bridge Rule, http HttpLimits, http TlsOptions, mqtt Limits, web CookieOptions, web Schemas`;
    for (const name of guards.split(/,\s+/)) await refuses(name, { colour: 1 });
    const ends = `connectBus connectTcp connectWebSocket createHttpClient openTcpClient serveHttp serveMqtt serveMqttBroker serveTcp serveTcpBridge serveTelemetry`;
    for (const name of ends.split(' ')) {
      for (const key of ['ssl', 'https', 'secure', 'key', 'cert'])
        await refuses(name, { [key]: true });
    }
    await refuses('serveMqttBroker', { authorisePublish: nothing });
    await refuses('serveTcpBridge', { authenticat: nothing });
    await refuses('sockjsBridge', { verifytoken: nothing });
    await refuses('sockjsBridge', { closeOnLoginEnds: true });
  });

  await t.test('goes on past any other key, with one warning for all instances', async () => {
    said.length = 0;
    v.bearerAuth(provider, { scopes: undefined });
    await functions.serveTcp({ ssl: false });
    assert.deepEqual(said, ['serveTcp has no option "ssl". The nearest is "tls". It is ignored.']);
    await ctx.deploy(new URL('./fixtures/misspelt.js', import.meta.url), { instances: 4 });
    await ctx.close();
    assert.equal(logs.filter(({ msg }) => msg.includes('"noDelai"')).length, 1);
  });
});
