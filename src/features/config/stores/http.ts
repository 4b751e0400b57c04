import { originOf, StatusError, StoreServer, tlsOf } from './remote.js';
import type { Store, StoreContext } from './store.js';

export default function http({ ctx, options, parse }: StoreContext): Store {
  const origin = originOf(options, { port: (ssl) => (ssl ? 443 : 80) });
  const path = (options.text('path') ?? '/').replace(/^(?!\/)/, '/');
  const headers = options.within('headers').all as Record<string, string>;
  const maxRedirects = options.flag('followRedirects') ? 10 : 0;
  const remote = new StoreServer(ctx, origin, tlsOf(options), headers);
  const name = origin + path.replace(/\?.*/s, '');
  return {
    name: `http ${name}`,
    async read(signal) {
      const { status, bytes } = await remote.call('GET', path, { signal, maxRedirects });
      if (status === 200 || status === 203 || status === 204) return parse(bytes, { name, signal });
      const redirected = status >= 300 && status < 400;
      throw new StatusError(status, redirected && 'set followRedirects to follow it');
    },
    close: () => remote.close(),
  };
}
