import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * Stands between a client and the server at `url`. `links` has each connection, with the bytes that
 * the client `sent` on it, `cut()`, and `hold()`, which keeps the replies back until `release()`.
 */
export async function tapOn(t, url, { pieceSize } = {}) {
  const target = new URL(url);
  const port = Number(target.port);
  const links = [];
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true });
    const cut = () => [client, upstream].map((socket) => socket.destroy());
    const link = { sent: [], cut, hold: () => upstream.pause(), release: () => upstream.resume() };
    links.push(link);
    for (const socket of [client, upstream]) socket.on('error', cut);
    client.on('close', cut).on('data', (bytes) => {
      link.sent.push(bytes);
      upstream.write(bytes);
    });
    let forwarded = Promise.resolve();
    upstream.on('close', () => forwarded.then(() => client.end()));
    upstream.on('data', (bytes) => {
      forwarded = forwarded.then(async () => {
        for (let at = 0; at < bytes.length; ) {
          const end = at + (pieceSize?.() ?? bytes.length);
          client.write(bytes.subarray(at, end));
          at = end;
          // Two turns, so that the client reads each piece by itself.
          if (pieceSize) for (const _ of [1, 2]) await new Promise(setImmediate);
        }
      });
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    for (const link of links) link.cut();
    server.close();
  });
  target.port = server.address().port;
  return { url: target.href, links };
}
