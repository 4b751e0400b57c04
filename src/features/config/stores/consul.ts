import { convert } from '../convert.js';
import { putPath, type Values } from '../values.js';
import { encodePath, originOf, StatusError, StoreServer, tlsOf } from './remote.js';
import type { Store, StoreContext } from './store.js';

export default function consul({ ctx, options }: StoreContext): Store {
  const { CONSUL_HTTP_ADDR: address, CONSUL_HTTP_TOKEN } = process.env;
  const origin = originOf(options, { host: 'localhost', port: () => 8500, address });
  const token = options.text('aclToken') ?? options.text('token') ?? CONSUL_HTTP_TOKEN;
  const delimiter = options.text('delimiter') || '/';
  const given = (options.text('prefix') ?? '').replace(/^\/+/, '');
  const prefix = given === '' || given.endsWith(delimiter) ? given : given + delimiter;
  const raw = options.flag('raw-data') ?? true;
  const query = { recurse: true, dc: options.text('dc') };
  const headers = token ? { 'x-consul-token': token } : undefined;
  const remote = new StoreServer(ctx, origin, tlsOf(options), headers);
  return {
    name: `consul ${origin}/${prefix}`,
    async read(signal) {
      const answer = await remote.call('GET', `/v1/kv/${encodePath(prefix)}`, { signal, query });
      if (answer.status === 404) return {};
      if (answer.status !== 200) throw new StatusError(answer.status, answer.bytes.toString());
      const entries: unknown = answer.json();
      if (!Array.isArray(entries) || !entries.every((entry) => typeof entry?.Key === 'string')) {
        throw new Error('the reply is not a list of keys');
      }
      const values: Values = {};
      for (const { Key, Value } of entries) {
        if (Key.endsWith(delimiter)) continue;
        const text = typeof Value === 'string' ? Buffer.from(Value, 'base64').toString() : null;
        const path = Key.slice(prefix.length).split(delimiter);
        putPath(values, path, raw || text === null ? text : convert(text), text ?? undefined);
      }
      return values;
    },
    close: () => remote.close(),
  };
}
