import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import net, { type Server } from 'node:net';
import { getSystemErrorName } from 'node:util';
import type { ListenRequest } from '../protocol.js';
import { cannotSet, SocketControl } from '../socket-control.js';

const DEFAULT_BACKLOG = 4096;

/** Resolves once `server` listens as `request` asks. */
export async function bind(server: Server, request: ListenRequest): Promise<void> {
  const { host, port, path, backlog = DEFAULT_BACKLOG } = request;
  if (path && request.ownerOnly) {
    // A chmod afterwards would leave a moment in which anyone could connect.
    const umask = process.umask(0o077);
    try {
      server.listen({ path, backlog });
    } finally {
      process.umask(umask);
    }
  } else if (path) server.listen({ path, backlog });
  else if (request.reuseAddress === false) server.listen(await withoutReuse(host, port), backlog);
  else server.listen({ host, port, backlog });
  await once(server, 'listening');
}

/** Node always binds with address reuse, but Linux looks at the option again when listening begins. */
async function withoutReuse(host: string, port: number): Promise<object> {
  if (process.platform !== 'linux') throw cannotSet('reuseAddress', 'turning it off needs Linux');
  const control = new SocketControl('reuseAddress');
  const { address, family } = await lookup(host);
  const handle = Reflect.get(net, '_createServerHandle')(address, port, family);
  if (typeof handle === 'number') throw new Error(getSystemErrorName(handle));
  control.set(handle.fd, 'reuseAddress', 'SO_REUSEADDR', Int32Array.of(0));
  return handle;
}
