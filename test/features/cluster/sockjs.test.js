import assert from 'node:assert/strict';
import { test } from 'node:test';
import { serveHttp } from 'verticle/http';
import { sockjs } from 'verticle/sockjs';
import { Router } from 'verticle/web';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';

test('a SockJS session is served by whichever node a request reaches', needsNats(), async (t) => {
  const { url } = await startNats(t);
  const posts = [];
  const opened = [];
  for (const name of ['a', 'b']) {
    const { ctx } = await nodeFor(t, url);
    const echo = sockjs(ctx, {}, (socket) => opened.push(name) && socket.pipe(socket));
    const { port } = await serveHttp(ctx, { port: 0 }, new Router().mount('/echo', echo));
    posts.push((path, body) =>
      fetch(`http://127.0.0.1:${port}/echo/0/one/${path}`, { method: 'POST', body }),
    );
  }
  const [a, b] = posts;
  assert.equal((await b('xhr_send', '["early"]')).status, 404);
  assert.equal(await (await a('xhr')).text(), 'o\n');
  for (const [send, poll] of [
    [b, b],
    [a, b],
    [b, a],
  ]) {
    assert.equal((await send('xhr_send', '["hello"]')).status, 204);
    assert.equal(await (await poll('xhr')).text(), 'a["hello"]\n');
  }
  assert.deepEqual(opened, ['a']);
});
