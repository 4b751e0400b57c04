import { randomUUID } from 'node:crypto';
import { checkDuration, optionsCheck, ReplyError, VerticleError } from '../../base/errors/index.js';
import { deadline } from '../../base/util/index.js';
import { copy, reviveThrown } from '../../base/values/index.js';
import { type AnyContext, consumerLookup } from '../../core/runtime/index.js';
import {
  BUS_SERVICE,
  type ProxyOptions,
  proxyOf,
  type ServiceProxy,
  serveMethods,
} from './bus-service.js';
import { Directory } from './directory.js';
import { type HttpService, type HttpServiceOptions, httpService } from './http-service.js';
import {
  leaseAnnouncer,
  type OwnerAnswer,
  ownerOf,
  publish,
  type RecordChanges,
} from './publication.js';
import {
  describeFilter,
  matcherOf,
  type NewRecord,
  type ServiceFilter,
  type ServiceRecord,
} from './records.js';

export interface ServiceOptions {
  metadata?: Record<string, unknown>;
  /** Default: one of its own, so that each record's status counts. */
  address?: string;
}

const checkService = optionsCheck<ServiceOptions>('publishService', {
  metadata: true,
  address: true,
});

export interface WaitOptions {
  /** Milliseconds; 0 waits without end. Default 30000. */
  timeout?: number;
  signal?: AbortSignal | undefined;
}

export interface Discovery {
  /** Resolves once every node can find it. It goes when this verticle begins to stop, or dies. */
  publish(record: NewRecord): Promise<ServiceRecord>;
  /** Serves an object's methods on the bus, and publishes its record. */
  publishService(name: string, service: object, options?: ServiceOptions): Promise<ServiceRecord>;
  /** Replaces the given fields, from any node. */
  update(registration: string, changes: RecordChanges): Promise<ServiceRecord>;
  unpublish(registration: string): Promise<void>;
  find(filter?: ServiceFilter): Promise<ServiceRecord | undefined>;
  findAll(filter?: ServiceFilter): Promise<ServiceRecord[]>;
  /** Resolves as soon as a record matches. */
  waitFor(filter: ServiceFilter, options?: WaitOptions): Promise<ServiceRecord>;
  /** Each call goes to the next of the `http-endpoint` records that match at that moment. */
  httpClient(filter: ServiceFilter, options?: HttpServiceOptions): Promise<HttpService>;
  /** Each call goes to the next of the services on the bus that match at that moment. */
  proxy<Service>(filter: ServiceFilter, options?: ProxyOptions): ServiceProxy<Service>;
}

/**
 * The records of this runtime, or of its whole cluster.
 *
 * @example
 * ```ts
 * import { httpEndpoint, openDiscovery } from 'verticle/discovery';
 * const discovery = await openDiscovery(ctx);
 * await discovery.publish(httpEndpoint('shop', { host: '127.0.0.1', port: 8080 }));
 * const shop = await discovery.httpClient('shop');
 * ```
 */
export async function openDiscovery(ctx: AnyContext): Promise<Discovery> {
  const announcer = await leaseAnnouncer(ctx);
  const directory = Directory.of(ctx);
  const findAll = async (filter?: ServiceFilter): Promise<ServiceRecord[]> =>
    copy(directory.select(matcherOf(filter)));
  return {
    publish: (record) => publish(ctx, announcer, record, randomUUID()),
    async publishService(name, service, options = {}) {
      checkService(options, ctx);
      const registration = randomUUID();
      const { metadata, address = `service.${name}.${registration}` } = options;
      const consumer = serveMethods(ctx, address, service);
      const stop = (): Promise<void> => consumer.unregister();
      const record = { name, type: BUS_SERVICE, location: { endpoint: address }, metadata };
      // While the verticle stops, calls that are on their way are still answered.
      return publish(
        ctx,
        announcer,
        record,
        registration,
        () => ctx.signal.aborted || stop(),
      ).catch(async (error) => {
        await stop();
        throw error;
      });
    },
    update: (registration, changes) => change(ctx, registration, { ...changes }),
    unpublish: async (registration) => void (await change(ctx, registration, null)),
    find: async (filter) => (await findAll(filter))[0],
    findAll,
    waitFor: (filter, options = {}) => waitFor(ctx, filter, options),
    httpClient: (filter, options = {}) => httpService(ctx, filter, options),
    proxy: (filter, options = {}) => proxyOf(ctx, filter, options),
  };
}

async function change(
  ctx: AnyContext,
  registration: string,
  changes: RecordChanges | null,
): Promise<ServiceRecord> {
  try {
    const { record, refusal } = (await ctx.bus.request<OwnerAnswer>(ownerOf(registration), changes))
      .body;
    if (refusal) throw reviveThrown(refusal);
    if (record) return record;
  } catch (error) {
    if (!(error instanceof ReplyError && error.type === 'NO_HANDLERS')) throw error;
  }
  throw new VerticleError('NO_SUCH_RECORD', `No live record has the registration ${registration}.`);
}

async function waitFor(
  ctx: AnyContext,
  filter: ServiceFilter,
  options: WaitOptions,
): Promise<ServiceRecord> {
  const timeout = checkDuration('timeout', options.timeout ?? 30_000);
  const matches = matcherOf(filter);
  const directory = Directory.of(ctx);
  const late = (): Error => {
    const message = `Waited ${timeout} ms for a record with ${describeFilter(filter)}. Is the service running?`;
    return new VerticleError('SERVICE_UNAVAILABLE', message);
  };
  ctx.signal.throwIfAborted();
  options.signal?.throwIfAborted();
  const undo: (() => void)[] = [];
  return new Promise<ServiceRecord>((resolve, reject) => {
    const look = async (): Promise<void> => {
      const [record] = directory.select(matches);
      if (record) resolve(copy(record));
    };
    undo.push(
      deadline({ timeout, signal: options.signal }, reject, late),
      deadline({ signal: ctx.signal }, reject),
      // The listener runs in the midst of a change.
      consumerLookup(ctx).onConsumersChange(() => void Promise.resolve().then(look).catch(reject)),
    );
    look().catch(reject);
  }).finally(() => {
    for (const cancel of undo) cancel();
  });
}
