import type { AcceptClient, ServiceClient } from '../../core/extend/index.js';
import { LocalCircuit, REFUSED, type Verdict } from './circuit.js';
import type { Rules } from './settings.js';
import type { BreakerState } from './types.js';

/** A trial whose thread is blocked never reports. Its slot is freed this long after its timeout. */
const TRIAL_GRACE = 1000;
const LONGEST_TRIAL = 600_000;

/** A shared circuit at one moment. Of two, the one with the higher `version` is later. */
export interface CircuitStatus {
  version: number;
  state: BreakerState;
  epoch: number;
  failures: number;
}

export interface CircuitMethods {
  configure(rules: Rules): CircuitStatus;
  admit(): CircuitStatus & { admitted: number };
  settle(epoch: number, verdict: Verdict, count: number): CircuitStatus;
  open(): CircuitStatus;
  reset(): CircuitStatus;
}

interface BreakerMethods {
  update(status: CircuitStatus): void;
}
type BreakerClient = ServiceClient<BreakerMethods>;

class HostedCircuit {
  readonly breakers = new Set<BreakerClient>();
  readonly #circuit: LocalCircuit;
  #version = 0;
  #trial: { breaker: BreakerClient; epoch: number; timer: NodeJS.Timeout } | undefined;

  constructor(private rules: Rules) {
    this.#circuit = new LocalCircuit(rules, () => this.#announce());
  }

  join(breaker: BreakerClient): CircuitMethods {
    const circuit = this.#circuit;
    this.breakers.add(breaker);
    return {
      configure: (rules) => {
        this.rules = rules;
        return this.#change(() => circuit.setRules(rules));
      },
      admit: () => ({ admitted: this.#admit(breaker), ...this.#status() }),
      settle: (epoch, verdict, count) => {
        if (epoch === circuit.epoch) this.#forgetTrial();
        return this.#change(() => circuit.settle(epoch, verdict, count));
      },
      open: () => this.#change(() => circuit.open()),
      reset: () => this.#change(() => circuit.reset()),
    };
  }

  leave(breaker: BreakerClient): void {
    this.breakers.delete(breaker);
    if (this.#trial?.breaker === breaker) this.#abandonTrial();
    if (this.breakers.size === 0) this.#circuit.close();
  }

  /** The circuit itself says nothing when its failures fall. */
  #change(work: () => void): CircuitStatus {
    const { failures, epoch } = this.#circuit;
    work();
    if (this.#circuit.epoch === epoch && this.#circuit.failures < failures) this.#announce();
    return this.#status();
  }

  #admit(breaker: BreakerClient): number {
    const epoch = this.#circuit.admit();
    if (epoch !== REFUSED && this.#circuit.state === 'HALF_OPEN') {
      this.#forgetTrial();
      const patience = Math.min(this.rules.timeout + TRIAL_GRACE, LONGEST_TRIAL);
      this.#trial = { breaker, epoch, timer: setTimeout(() => this.#abandonTrial(), patience) };
    }
    return epoch;
  }

  #abandonTrial(): void {
    if (this.#trial) this.#circuit.settle(this.#trial.epoch, 'neither');
    this.#forgetTrial();
  }

  #forgetTrial(): void {
    clearTimeout(this.#trial?.timer);
    this.#trial = undefined;
  }

  #announce(): void {
    this.#version++;
    for (const breaker of this.breakers) void breaker.send('update', [this.#status()]);
  }

  #status(): CircuitStatus {
    const { state, epoch, failures } = this.#circuit;
    return { version: this.#version, state, epoch, failures };
  }
}

/** Holds the circuits that breakers share, once for the node. */
export default function sharedCircuits(): AcceptClient<
  CircuitMethods,
  BreakerMethods,
  { name: string; rules: Rules }
> {
  const circuits = new Map<string, HostedCircuit>();
  return (breaker, { name, rules }) => {
    const circuit = circuits.get(name) ?? new HostedCircuit(rules);
    circuits.set(name, circuit);
    breaker.onClose(() => {
      circuit.leave(breaker);
      if (circuit.breakers.size === 0) circuits.delete(name);
    });
    return circuit.join(breaker);
  };
}
