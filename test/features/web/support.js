import { once } from 'node:events';
import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { serveHttp } from 'verticle/http';
import { createTestKit } from 'verticle/testing';

export async function kitFor(t) {
  const kit = await createTestKit();
  t.after(() => kit.close());
  return kit;
}

/** Serves a handler, or what `make(ctx)` gives, on the test's own thread. */
export async function serve(t, make, options = {}) {
  const kit = await kitFor(t);
  const app = await kit.deploy(async (ctx) =>
    serveHttp(ctx, options, typeof make === 'function' ? await make(ctx) : make),
  );
  return { kit, app, call: (path, init) => call(app.port, path, init) };
}

/** Unlike `fetch`, this sends the path and the headers exactly as given, and unpacks nothing. */
export async function call(port, path, { body, ...options } = {}) {
  const method = body === undefined ? 'GET' : 'POST';
  const sent = request({ host: '127.0.0.1', port, path, method, agent: false, ...options });
  const [response] = await once(sent.end(body), 'response');
  const bytes = await buffer(response);
  return {
    status: response.statusCode,
    headers: response.headers,
    bytes,
    text: bytes.toString(),
    get json() {
      return JSON.parse(bytes.toString());
    },
  };
}
