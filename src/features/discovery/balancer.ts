import { randomUUID } from 'node:crypto';
import { VerticleError } from '../../base/errors/index.js';
import { type AnyContext, type ConsumerLookup, consumerLookup } from '../../core/runtime/index.js';
import { Directory } from './directory.js';
import { describeFilter, matcherOf, type ServiceFilter, type ServiceRecord } from './records.js';

const USAGE = 'vertx.discovery.usage';
/** How long an endpoint that could not be reached is tried last, in milliseconds. */
const PENALTY = 1000;

interface Target {
  endpoint: string;
  record: ServiceRecord;
  /** Names it in usage announcements, once it has been used. */
  binding?: string;
  avoidUntil: number;
}

/** Takes the live records of one type in turn. Records with the same endpoint count as one. */
export class Balancer {
  readonly #directory: Directory;
  readonly #matches: (record: ServiceRecord) => boolean;
  readonly #hasConsumer: ConsumerLookup['hasConsumer'];
  #entries: unknown;
  #targets: Target[] = [];
  #turn = Math.floor(Math.random() * 1000);

  constructor(
    private readonly ctx: AnyContext,
    private readonly type: string,
    private readonly filter: ServiceFilter,
  ) {
    this.#directory = Directory.of(ctx);
    this.#matches = matcherOf(filter);
    this.#hasConsumer = consumerLookup(ctx).hasConsumer;
  }

  /** Goes on to the next endpoint only after an error that proves that the call did not arrive. */
  async call<T>(
    work: (endpoint: string) => Promise<T>,
    unreached: (error: unknown) => boolean,
  ): Promise<T> {
    const tried = new Set<string>();
    let cause: unknown;
    for (let target = this.#next(tried); target; target = this.#next(tried)) {
      try {
        return await work(target.endpoint);
      } catch (error) {
        if (!unreached(error)) throw error;
        target.avoidUntil = performance.now() + PENALTY;
        tried.add(target.endpoint);
        cause = error;
      }
    }
    const what = `${this.type} with ${describeFilter(this.filter)}`;
    throw new VerticleError(
      'SERVICE_UNAVAILABLE',
      cause
        ? `No ${what} can be reached.`
        : `No ${what} is published and UP. Start it, or use waitFor.`,
      cause ? { cause } : undefined,
    );
  }

  close(): void {
    for (const target of this.#targets.splice(0)) this.#announce('release', target);
    this.#entries = undefined;
  }

  #next(tried: Set<string>): Target | undefined {
    this.#refresh();
    const now = performance.now();
    const untried = this.#targets.filter(({ endpoint }) => !tried.has(endpoint));
    const sound = untried.filter(({ avoidUntil }) => avoidUntil <= now);
    const choice = sound.length > 0 ? sound : untried;
    const target = choice[this.#turn++ % choice.length];
    if (target && !target.binding) {
      target.binding = randomUUID();
      this.#announce('bind', target);
    }
    return target;
  }

  #refresh(): void {
    const entries = this.#directory.entries();
    if (entries === this.#entries) return;
    const records = this.#directory.select(
      (record) => record.type === this.type && this.#matches(record),
    );
    this.#entries = entries;
    const live = new Map(records.map((record) => [String(record.location.endpoint), record]));
    const known = new Map(this.#targets.map((target) => [target.endpoint, target]));
    for (const target of this.#targets)
      if (!live.has(target.endpoint)) this.#announce('release', target);
    this.#targets = [...live].map(
      ([endpoint, record]) => known.get(endpoint) ?? { endpoint, record, avoidUntil: 0 },
    );
  }

  #announce(type: 'bind' | 'release', { binding: id, record }: Target): void {
    if (id && this.#hasConsumer(USAGE, false))
      void this.ctx.bus.publish(USAGE, { type, record, id });
  }
}
