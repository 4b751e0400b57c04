import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { after } from 'node:test';
import { openConfig } from 'verticle/config';
import { tempFolder } from '../../support/files.js';
import { runtimeFor } from '../../support/runtime.js';

// Also when a file is run by itself, no test may find a real service or token.
for (const name of Object.keys(process.env)) {
  if (/^(KUBERNETES|VAULT|CONSUL|VERTX|CONFIG_FORCE)_|_proxy$/i.test(name))
    delete process.env[name];
}

export const { ctx, logs, logged } = await runtimeFor();
after(() => ctx.close());

/** Scans only when asked, and has time to spare on a busy machine. */
export async function open(t, stores, options) {
  const patient = [stores].flat().map((store) => ({ timeout: 60_000, ...store }));
  const config = await openConfig(ctx, { stores: patient, scanPeriod: 0, ...options });
  t?.after(() => config.close());
  return config;
}

export async function valuesOf(stores, options) {
  const config = await open(undefined, stores, options);
  await config.close();
  return config.current;
}

export const fileStore = (path, config) => ({ type: 'file', config: { path, ...config } });

/** Reads `content` as a file of that name, which has `others` beside it. */
export function readAs(name, content, config, others) {
  return valuesOf(fileStore(join(tempFolder({ ...others, [name]: content }), name), config));
}

export function setVariables(t, variables) {
  Object.assign(process.env, variables);
  t.after(() => {
    for (const name of Object.keys(variables)) delete process.env[name];
  });
}

/** A server on loopback. `answer(request)` gives `[status, body, headers]`, or nothing to hang. */
export async function standIn(t, answer, tls) {
  const requests = [];
  const listener = async (req, res) => {
    const { method, url, headers, socket } = req;
    const sent = await text(req);
    const request = { method, url, headers, socket, body: sent && JSON.parse(sent) };
    requests.push(request);
    const [status, body = '', extra] = (await answer(request)) ?? [];
    if (status)
      res
        .writeHead(status, extra)
        .end(typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body));
  };
  const server = tls ? createSecureServer(tls, listener) : createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return { at: { host: '127.0.0.1', port: server.address().port }, requests };
}
