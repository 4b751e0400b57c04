import type { Consumer } from '../bus/index.js';
import { type AnyContext, internals } from '../runtime/index.js';
import { type Gate, REFUSED, type Verdict } from './circuit.js';
import type { Rules } from './settings.js';
import {
  type Answer,
  type Command,
  changesOf,
  SERVICE_ADDRESS,
  type View,
} from './shared-protocol.js';
import type { BreakerState } from './types.js';

/**
 * A copy of a shared circuit's state. While that is closed or open, calls are decided here with no
 * message; only failures and trial calls wait for the service.
 */
export class SharedGate implements Gate {
  state: BreakerState = 'CLOSED';
  epoch = 0;
  #failures = 0;
  #failedAt = 0;
  #version = -1;
  #successes = 0;
  #closed = false;
  #joining: Promise<void> | undefined;
  readonly #changes: Consumer;

  constructor(
    private readonly ctx: AnyContext,
    private readonly name: string,
    private rules: Rules,
    private readonly onChange: () => void,
  ) {
    this.#changes = ctx.bus.consumer<View>(changesOf(name), ({ body }) => this.#see(body), {
      localOnly: true,
    });
    const service = new URL('./shared-service.js', import.meta.url);
    this.#joining = Promise.all([
      internals(ctx).startService('breaker', service),
      this.#changes.ready,
    ])
      .then(() => this.#request({ do: 'join', rules }))
      .catch((error) => this.#report(error))
      .then(() => {
        this.#joining = undefined;
      });
  }

  /** The service says nothing when failures grow too old, so the last of them expires here. */
  get failures(): number {
    return Date.now() - this.#failedAt > this.rules.window + 1000 ? 0 : this.#failures;
  }

  setRules(rules: Rules): void {
    this.rules = rules;
    void this.#ask({ do: 'configure', rules });
  }

  admit(): number | Promise<number> {
    if (this.#joining) return this.#joining.then(() => this.admit());
    if (this.state === 'HALF_OPEN') return this.#ask({ do: 'admit' });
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
    return this.#tell({ do: 'settle', epoch, verdict, count: 1 });
  }

  open(): Promise<void> {
    return this.#tell({ do: 'open' });
  }

  reset(): Promise<void> {
    return this.#tell({ do: 'reset' });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([this.#tell({ do: 'leave' }), this.#changes.unregister()]);
  }

  #flush(): void {
    const count = this.#successes;
    this.#successes = 0;
    if (count > 0) void this.#ask({ do: 'settle', epoch: this.epoch, verdict: 'success', count });
  }

  async #tell(command: Command): Promise<void> {
    await this.#ask(command);
  }

  /** Never rejects: a call's result must reach its caller even if the service is out of reach. */
  async #ask(command: Command): Promise<number> {
    if (this.#joining) await this.#joining;
    return this.#request(command).catch((error) => {
      this.#report(error);
      return REFUSED;
    });
  }

  async #request(command: Command): Promise<number> {
    const { body } = await this.ctx.bus.request<Answer | undefined>(
      SERVICE_ADDRESS,
      { ...command, name: this.name },
      { localOnly: true },
    );
    if (body) this.#see(body.view);
    return body?.admitted ?? REFUSED;
  }

  #see({ version, state, epoch, failures }: View): void {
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

  #report(error: unknown): void {
    if (!this.#closed && !this.ctx.signal.aborted) internals(this.ctx).report(error);
  }
}
