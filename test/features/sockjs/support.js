import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';

export const sessionUrl = (base) => `${base}/000/${randomUUID()}`;

/** A request on a connection of its own. Resolves at the head; `until` reads on up to some text. */
export async function begin(url, { method = 'POST', headers, body } = {}) {
  const req = request(url, { method, headers, agent: false }).on('error', () => {});
  const [res] = await once(req.end(body), 'response');
  const pieces = res.setEncoding('utf8')[Symbol.asyncIterator]();
  let kept = '';
  return {
    status: res.statusCode,
    headers: res.headers,
    abort: () => req.destroy(),
    rest: async () => kept + (await text(pieces)),
    async until(end) {
      while (!kept.includes(end)) {
        const { value, done } = await pieces.next();
        if (done) throw new Error(`The response ended without ${end}: ${kept}`);
        kept += value;
      }
      const read = kept.slice(0, kept.indexOf(end) + end.length);
      kept = kept.slice(read.length);
      return read;
    },
  };
}

export async function call(url, options) {
  const response = await begin(url, options);
  return { ...response, body: await response.rest() };
}

export const get = (url, headers) => call(url, { method: 'GET', headers });
export const poll = async (session, headers) => (await call(`${session}/xhr`, { headers })).body;
export const post = (session, messages, headers) =>
  call(`${session}/xhr_send`, { body: JSON.stringify(messages), headers });
