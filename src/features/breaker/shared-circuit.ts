import { type Lease, leaseService, reportError } from '../../core/extend/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { type Circuit, REFUSED, type Verdict } from './circuit.js';
import type { Rules } from './settings.js';
import type sharedCircuits from './shared-service.js';
import type { CircuitMethods, CircuitStatus } from './shared-service.js';
import type { BreakerState } from './types.js';

const SERVICE = new URL('./shared-service.js', import.meta.url);

type Result<Name extends keyof CircuitMethods> = ReturnType<CircuitMethods[Name]>;

/**
 * A copy of a shared circuit's state. While that is closed or open, calls are decided here with no
 * message; only failures and trial calls wait for the service.
 */
export class SharedCircuit implements Circuit {
  state: BreakerState = 'CLOSED';
  epoch = 0;
  #failures = 0;
  #failedAt = 0;
  #version = -1;
  #successes = 0;
  #closed = false;
  #joining: Promise<void> | undefined;
  readonly #lease: Promise<Lease<typeof sharedCircuits>>;

  constructor(
    private readonly ctx: AnyContext,
    name: string,
    private rules: Rules,
    private readonly onChange: () => void,
  ) {
    this.#lease = leaseService<typeof sharedCircuits>(ctx, SERVICE, {
      name: 'breaker',
      thread: 'main',
      hello: () => ({ name, rules }),
      methods: { update: (status) => this.#update(status) },
    });
    this.#joining = this.#call('configure', rules).then(() => {
      this.#joining = undefined;
    });
  }

  /** The service says nothing when failures grow too old, so the last of them expires here. */
  get failures(): number {
    return Date.now() - this.#failedAt > this.rules.window + 1000 ? 0 : this.#failures;
  }

  setRules(rules: Rules): void {
    this.rules = rules;
    void this.#call('configure', rules);
  }

  admit(): number | Promise<number> {
    if (this.#joining) return this.#joining.then(() => this.admit());
    if (this.state === 'HALF_OPEN') {
      return this.#call('admit').then((status) => status?.admitted ?? REFUSED);
    }
    return this.state === 'CLOSED' ? this.epoch : REFUSED;
  }

  settle(epoch: number, verdict: Verdict): Promise<void> | undefined {
    if (epoch !== this.epoch) return;
    if (this.state === 'CLOSED' && verdict === 'neither') return;
    if (this.state === 'CLOSED' && verdict === 'success' && this.failures === 0) {
      // Only a failure rate needs to hear of these, and they can go together.
      if (this.rules.failureRate <= 1 && this.#successes++ === 0) setImmediate(() => this.#flush());
      return;
    }
    this.#flush();
    return this.#call('settle', epoch, verdict, 1).then(() => undefined);
  }

  async open(): Promise<void> {
    await this.#call('open');
  }

  async reset(): Promise<void> {
    await this.#call('reset');
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#lease.then(
      (lease) => lease.close(),
      () => undefined,
    );
  }

  #flush(): void {
    const [epoch, count] = [this.epoch, this.#successes];
    this.#successes = 0;
    if (count > 0) void this.#call('settle', epoch, 'success', count);
  }

  /** Never rejects: a call's result must reach its caller even if the service is out of reach. */
  async #call<Name extends keyof CircuitMethods>(
    method: Name,
    ...args: Parameters<CircuitMethods[Name]>
  ): Promise<Result<Name> | undefined> {
    try {
      const status = (await (await this.#lease).call(method, args as never)) as Result<Name>;
      this.#update(status);
      return status;
    } catch (error) {
      if (!this.#closed && !this.ctx.signal.aborted) reportError(this.ctx, error);
      return undefined;
    }
  }

  #update({ version, state, epoch, failures }: CircuitStatus): void {
    if (version < this.#version || this.#closed) return;
    const failed = version > this.#version && failures > 0;
    const changed = failed || epoch !== this.epoch;
    if (epoch !== this.epoch) this.#successes = 0;
    this.#version = version;
    if (failed) this.#failedAt = Date.now();
    this.#failures = failures;
    this.state = state;
    this.epoch = epoch;
    if (changed) this.onChange();
  }
}
