import { INTERNAL_PREFIX } from '../../../base/address/index.js';
import { instanceInfo } from '../../../core/runtime/index.js';
import { fromPairs } from '../convert.js';
import { SettledFiles } from '../files.js';
import type { StoreFunction } from '../types.js';
import { checkValues, merge, type Values } from '../values.js';
import type { OpenStore, Store, StoreContext } from './store.js';

export function file({ options, parse }: StoreContext): Store {
  const path = options.path('path');
  const files = new SettledFiles();
  return {
    name: `file ${path}`,
    read: (signal) =>
      files.settle(
        async (readFile) => parse(await readFile(path), { name: path, path, signal, readFile }),
        signal,
      ),
  };
}

function fixed(name: string, values: Values): Store {
  return { name, read: () => values };
}

export function json({ options }: StoreContext): Store {
  return fixed('json', merge([checkValues(options.all, 'The json store')]));
}

export function env({ options }: StoreContext): Store {
  const keys = options.list('keys');
  const pairs = Object.entries(process.env).filter(([name]) => !keys || keys.includes(name));
  return fixed('env', fromPairs(pairs as [string, string][], options.all));
}

export function sys({ ctx, options }: StoreContext): Store {
  return fixed('sys', fromPairs(Object.entries(instanceInfo(ctx).properties), options.all));
}

/** Values as they are, and text or bytes by the store's format. */
function valuesOf(
  given: unknown,
  { parse }: StoreContext,
  name: string,
  signal: AbortSignal,
): Values | Promise<Values> {
  const isContent = typeof given === 'string' || given instanceof Uint8Array;
  return isContent ? parse(given, { name, signal }) : checkValues(given, name);
}

export async function eventBus(context: StoreContext): Promise<Store> {
  const { bus } = context.ctx;
  const address = context.options.required('address');
  const relay = `${INTERNAL_PREFIX}config.${address}`;
  const name = `event-bus ${address}`;
  let last: unknown = {};
  const consumers = [
    bus.consumer(address, async ({ body, published }) => {
      // A send reaches one instance alone, which then tells them all.
      if (published) last = body;
      else await bus.publish(relay, body);
    }),
    bus.consumer(relay, ({ body }) => {
      last = body;
    }),
  ];
  await Promise.all(consumers.map(({ ready }) => ready));
  return {
    name,
    read: (signal) => valuesOf(last, context, name, signal),
    close: () => Promise.all(consumers.map((consumer) => consumer.unregister())),
  };
}

export function custom(read: StoreFunction): OpenStore {
  const name = read.name && read.name !== 'type' ? `function ${read.name}` : 'function';
  return (context) => ({
    name,
    async read(signal) {
      const given = await read({ ctx: context.ctx, config: context.options.all, signal });
      return valuesOf(given, context, name, signal);
    },
  });
}
