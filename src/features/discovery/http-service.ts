import { invalidArgument } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { CallOptions, HttpClientOptions, Reply } from '../../io/http/index.js';
import { Balancer } from './balancer.js';
import type { ServiceFilter } from './records.js';

const VERBS = ['get', 'head', 'post', 'put', 'patch', 'delete', 'options'] as const;
const NOT_CONNECTED =
  /^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/;

type Verb = (path: string, options?: CallOptions) => Promise<Reply>;

/** An HTTP client whose paths start at the root of one of a service's live records. */
export interface HttpService extends Record<(typeof VERBS)[number], Verb> {
  request(method: string, path: string, options?: CallOptions): Promise<Reply>;
  close(): Promise<void>;
}

export type HttpServiceOptions = Omit<HttpClientOptions, 'baseUrl' | 'maxRedirects'>;

export async function httpService(
  ctx: AnyContext,
  filter: ServiceFilter,
  clientOptions: HttpServiceOptions,
): Promise<HttpService> {
  const { createHttpClient } = await import('../../io/http/index.js');
  const client = await createHttpClient(ctx, clientOptions);
  const balancer = new Balancer(ctx, 'http-endpoint', filter);
  const disown = ctx.own({ name: 'client of a service', close: () => balancer.close() });

  async function request(method: string, path: string, options: CallOptions = {}): Promise<Reply> {
    if (typeof path !== 'string') throw invalidArgument('Give a path, such as /orders.');
    const repeatable = !options.multipart && !(Symbol.asyncIterator in Object(options.body));
    return balancer.call(
      // A redirect would hide which server refused the connection, and so whether the call arrived.
      (endpoint) => client.request(method, below(endpoint, path), { maxRedirects: 0, ...options }),
      (error) =>
        repeatable && !options.maxRedirects && NOT_CONNECTED.test(Object(Object(error).cause).code),
    );
  }

  const verbs = VERBS.map((verb) => [
    verb,
    (path: string, options?: CallOptions) => request(verb, path, options),
  ]);
  return {
    ...(Object.fromEntries(verbs) as Record<(typeof VERBS)[number], Verb>),
    request,
    async close() {
      await client.close();
      balancer.close();
      disown();
    },
  };
}

/** The endpoint ends its host with a slash, so no path can lead to another. */
function below(endpoint: string, path: string): string {
  return `${endpoint.replace(/\/$/, '')}/${path.replace(/^\//, '')}`;
}
