// Whole connections, as clients and proxies hold them, against running servers.
import assert from 'node:assert/strict';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { closed, get, PLAIN, post, serveOn } from './engines.js';

const pick = fc.constantFrom;
const inChunks = (text, size) =>
  (text.match(new RegExp(`.{1,${size}}`, 'g')) ?? [])
    .map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`)
    .join('');

const request = fc
  .record({
    path: pick('/whole', '/stream', '/late', '/unread'),
    body: fc.tuple(pick('a', 'bc'), pick(0, 1, 300, 40_000)).map(([text, n]) => text.repeat(n)),
    chunk: pick(0, 0, 7, 5000),
    expects: fc.boolean(),
    after: pick('', '', '\r\n', '\r\n\r\n'),
  })
  .map(({ path, body, chunk, expects, after }) => {
    // A body that was announced and never invited ends its connection.
    const expect = expects && path !== '/unread' ? ['Expect: 100-continue'] : [];
    const framing = chunk ? 'Transfer-Encoding: chunked' : `Content-Length: ${body.length}`;
    const content = chunk ? `${inChunks(body, chunk)}0\r\n\r\n` : body;
    const text = post(path, framing, ...expect) + content + after;
    return { text, answer: path === '/unread' ? '' : body };
  });

export const conversations = fc.record({
  requests: fc.array(request, { minLength: 1, maxLength: 4 }),
  cuts: fc.array(fc.nat(), { maxLength: 4 }),
  ending: pick('asks to close', 'sends on after asking', 'ends its side', 'leaves', 'falls silent'),
});

/** Starts both engines, and gives the function that holds one conversation with each. */
export async function converser(t) {
  let socket;
  const handler = async (req) => {
    socket = req.exchange.socket;
    if (req.path === '/late') await turn();
    if (req.path === '/stream') return `<${Buffer.concat(await req.stream().toArray())}>`;
    return `<${req.path === '/unread' ? '' : await req.text()}>`;
  };
  const servers = [];
  for (const way of PLAIN.filter(({ h2 }) => !h2)) {
    const serve = (time) =>
      serveOn(way, t, handler, {
        limits: { headTimeout: time, bodyTimeout: time, idleTimeout: time },
      });
    servers.push({ patient: await serve(Infinity), hasty: await serve(20) });
  }
  return async ({ requests, cuts, ending }) => {
    const stopsShort = ending === 'leaves' || ending === 'falls silent';
    const answers = requests.map(({ answer }) => answer);
    let text = requests.map((each) => each.text).join('');
    if (stopsShort) text = text.slice(0, (cuts[0] ?? -1) % text.length);
    else if (ending !== 'ends its side') {
      text += get('/unread', 'Connection: close');
      answers.push('');
    }
    const places = [0, ...cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b)];
    for (const { patient, hasty } of servers) {
      socket = undefined;
      const client = (ending === 'falls silent' ? hasty : patient).raw();
      for (const [at, from] of places.entries()) {
        await new Promise((resolve) => client.write(text.slice(from, places[at + 1]), resolve));
        await turn();
      }
      if (ending === 'sends on after asking') client.write('\r\n'.repeat(50_000));
      if (ending === 'ends its side') client.end();
      if (ending === 'leaves') client.destroy();
      const got = [...(await client.ended).matchAll(/<(\w*)>/g)].map(([, body]) => body);
      assert.deepEqual(got, stopsShort ? answers.slice(0, got.length) : answers);
      if (socket) await closed(socket);
      assert.deepEqual([...patient.errors(), ...hasty.errors()], []);
    }
  };
}
