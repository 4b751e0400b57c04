import { isPlainObject } from '../../../base/util/index.js';
import { markAsText, type Values } from '../values.js';
import { StatusError, StoreServer, tlsOf } from './remote.js';
import type { Store, StoreContext } from './store.js';

export default function spring({ ctx, options, parse }: StoreContext): Store {
  const given = options.required('url');
  if (!/^https?:/i.test(given) || !URL.canParse(given)) throw options.wrong('url', 'an HTTP URL');
  const { origin, pathname, search, username, password } = new URL(given);
  const user = options.text('user') ?? decodeURIComponent(username);
  const login = Buffer.from(`${user}:${options.text('password') ?? decodeURIComponent(password)}`);
  const headers = user ? { authorization: `Basic ${login.toString('base64')}` } : undefined;
  const client = { ...options.all, ...options.within('httpClientConfiguration').all };
  const remote = new StoreServer(ctx, origin, tlsOf(options.within('client', client)), headers);
  const name = origin + pathname;
  return {
    name: `spring-config-server ${name}`,
    async read(signal) {
      const whole = /\.(?:json|ya?ml|properties)$/.test(pathname);
      const accept = whole ? '*/*' : 'application/json';
      const answer = await remote.call('GET', pathname + search, { signal, headers: { accept } });
      if (answer.status !== 200) throw new StatusError(answer.status, answer.json()?.message);
      if (whole) return parse(answer.bytes, { name, path: pathname, signal });
      const sources: unknown = answer.json()?.propertySources;
      if (!Array.isArray(sources) || !sources.every((one) => isPlainObject(one?.source))) {
        throw new Error('the reply has no propertySources. The URL should end in /NAME/PROFILE');
      }
      // The server lists the source that wins first.
      const pairs = sources.reverse().flatMap(({ source }) => Object.entries(source as Values));
      return markAsText(Object.fromEntries(pairs));
    },
    close: () => remote.close(),
  };
}
