import { createUser, HttpError } from 'verticle';
import { serveTcpBridge, sockjsBridge } from 'verticle/bridge';
import { serveHttp } from 'verticle/http';
import { createTestKit } from 'verticle/testing';
import { Router } from 'verticle/web';
import { tcpWire, webWire } from '../../support/wires.js';

export const send = (address, body, more) => ({ type: 'send', address, body, ...more });
export const ask = (address, body, more) => send(address, body, { replyAddress: 'r', ...more });
export const register = (address) => ({ type: 'register', address });
export const login = (identity) => ({ type: 'login', token: JSON.stringify(identity) });

/** A refusal's word on either bridge, or a message's body. */
export const gist = (frame) => frame.body ?? frame.message;

/** Takes an identity in JSON for a token. */
export function verifyToken(token) {
  if (!token.startsWith('{')) throw new HttpError(401);
  return createUser(JSON.parse(token));
}

/** One bridge in a verticle on this thread. Its test fails if the verticle leaves anything open. */
export async function bridgeFor(t, kind, options, ...middleware) {
  const kit = await createTestKit();
  t.after(() => kit.close());
  let ctx;
  const app = await kit.deploy(async (own) => {
    ctx = own;
    if (kind === 'tcp') return serveTcpBridge(ctx, { port: 0, ...options });
    const router = new Router().use(...middleware).mount('/eventbus', sockjsBridge(ctx, options));
    return serveHttp(ctx, { port: 0 }, router);
  });
  const url = kind === 'tcp' ? undefined : `${app.url}/eventbus`;
  const open = async (wsOptions) => (url ? webWire(t, url, wsOptions) : tcpWire(t, app.port));
  return { kit, bus: kit.bus, ctx, app, url, open };
}
