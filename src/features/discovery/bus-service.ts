import {
  invalidArgument,
  optionsCheck,
  ReplyError,
  VerticleError,
} from '../../base/errors/index.js';
import type { Consumer, RequestOptions } from '../../core/bus/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { Balancer } from './balancer.js';
import type { ServiceFilter } from './records.js';

export const BUS_SERVICE = 'eventbus-service-proxy';
/** Asked of any object by `await` and `JSON.stringify`. */
const NEVER_REMOTE = ['then', 'toJSON'];

/** The methods of `Service`, each of which now returns a promise. */
export type ServiceProxy<Service> = {
  readonly [Name in keyof Service as Service[Name] extends (...args: never[]) => unknown
    ? Name
    : never]: Service[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

export type ProxyOptions = Pick<RequestOptions, 'timeout' | 'headers' | 'user'>;

const checkOptions = optionsCheck<ProxyOptions>('proxy', {
  timeout: true,
  headers: true,
  user: true,
});

/** A request names its method in the header `action`, and has the arguments as its body. */
export function serveMethods(ctx: AnyContext, address: string, service: object): Consumer {
  const methods = methodsOf(service);
  if (methods.size === 0) throw invalidArgument('A service is an object with at least one method.');
  return ctx.bus.consumer(address, ({ headers: { action = '' }, body }) => {
    const method = methods.get(action);
    if (method) return method.apply(service, Array.isArray(body) ? body : [body]);
    throw new VerticleError(
      'NO_SUCH_METHOD',
      `The service at ${address} has no method "${action}".`,
    );
  });
}

export function proxyOf<Service>(
  ctx: AnyContext,
  filter: ServiceFilter,
  options: ProxyOptions,
): ServiceProxy<Service> {
  checkOptions(options, ctx);
  const balancer = new Balancer(ctx, BUS_SERVICE, filter);
  ctx.own({ name: 'proxy of a service', close: () => balancer.close() });
  const unreached = (error: unknown): boolean =>
    error instanceof ReplyError && error.type === 'NO_HANDLERS';
  const call = async (action: string, args: unknown[]): Promise<unknown> => {
    const request = { ...options, headers: { ...options.headers, action } };
    return (await balancer.call((address) => ctx.bus.request(address, args, request), unreached))
      .body;
  };
  return new Proxy({} as ServiceProxy<Service>, {
    get(plain, name) {
      if (typeof name === 'symbol' || name in plain || NEVER_REMOTE.includes(name))
        return Reflect.get(plain, name);
      return (...args: unknown[]) => call(name, args);
    },
  });
}

/** Its own and its classes' methods, and nothing that every object has. No getter is run. */
function methodsOf(service: object): Map<string, (...args: unknown[]) => unknown> {
  const methods = new Map<string, (...args: unknown[]) => unknown>();
  const isOwn = (holder: unknown): boolean =>
    typeof holder === 'object' && !!holder && holder !== Object.prototype;
  for (let holder = service; isOwn(holder); holder = Object.getPrototypeOf(holder)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (typeof value === 'function' && name !== 'constructor' && !methods.has(name))
        methods.set(name, value);
    }
  }
  return methods;
}
