import { existsSync } from 'node:fs';
import { isPlainObject } from '../../../base/util/index.js';
import { fromPairs } from '../convert.js';
import { readFile } from '../files.js';
import { bracketed, originOf, StatusError, StoreServer, tlsOf } from './remote.js';
import type { Store, StoreContext } from './store.js';

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** A Kubernetes ConfigMap or Secret. */
export default function configmap({ ctx, options, parse }: StoreContext): Store {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env;
  const namespace = options.text('namespace') || process.env.KUBERNETES_NAMESPACE || 'default';
  const item = options.required('name');
  const key = options.text('key');
  const secret = options.flag('secret') ?? false;
  const optional = options.flag('optional') ?? true;
  const kind = secret ? 'secret' : 'configmap';
  const name = `${kind} ${namespace}/${item}`;
  const ownHost = options.text('host') !== undefined;
  if (!ownHost && !host && optional) {
    ctx.log.warn(`The store ${name} gives nothing: it has no host, and this is not Kubernetes`);
    return { name, read: () => ({}) };
  }

  const address = host && `${bracketed(host)}${port ? `:${port}` : ''}`;
  const origin = originOf(options, { ssl: true, port: (ssl) => (ssl ? 443 : 80), address });
  const token = options.text('token');
  const tokenPath = options.text('tokenPath');
  // The pod's own token is never sent in the clear.
  const usesAccount = token === undefined && !tokenPath && origin.startsWith('https:');
  const tls = tlsOf(options);
  if ((usesAccount || !ownHost) && !tls.ca && !tls.trustStore && existsSync(`${ACCOUNT}/ca.crt`)) {
    tls.ca = `${ACCOUNT}/ca.crt`;
  }
  const tokenFile = usesAccount ? `${ACCOUNT}/token` : tokenPath;
  const remote = new StoreServer(ctx, origin, tls);
  const path = `/api/v1/namespaces/${encodeURIComponent(namespace)}/${kind}s/${encodeURIComponent(item)}`;
  return {
    name,
    secret,
    async read(signal) {
      // Read each time, because Kubernetes replaces it before it expires.
      const bearer = token ?? (tokenFile && (await readFile(tokenFile, signal)).toString().trim());
      const headers = { authorization: bearer ? `Bearer ${bearer}` : undefined };
      const answer = await remote.call('GET', path, { signal, headers });
      const body: unknown = answer.json();
      if (answer.status === 404 && optional) return {};
      if (answer.status !== 200) throw new StatusError(answer.status, Object(body).message);
      if (!isPlainObject(body)) throw new Error(`the reply is not a ${kind}`);
      const data = entriesOf(body.data, secret ? 'base64' : 'utf8');
      if (key === undefined) {
        return fromPairs(
          data.map(([entry, bytes]) => [entry, bytes.toString()]),
          options.all,
        );
      }
      const content = new Map([...data, ...entriesOf(body.binaryData, 'base64')]).get(key);
      if (!content) throw new Error(`it has no key "${key}"`);
      return parse(content, { name: `${name}/${key}`, signal });
    },
    close: () => remote.close(),
  };
}

function entriesOf(data: unknown, encoding: BufferEncoding): [string, Buffer][] {
  return Object.entries(data ?? {}).map(([key, text]) => [key, Buffer.from(`${text}`, encoding)]);
}
