import type { AcceptClient, ServiceClient } from '../../core/extend/index.js';
import { Circuit, REFUSED, type Verdict } from './circuit.js';
import type { Rules } from './settings.js';
import type { BreakerState } from './types.js';

/** A trial whose thread is blocked never reports. Its slot is freed this long after its timeout. */
const TRIAL_GRACE = 1000;
const LONGEST_TRIAL = 600_000;

/** A shared circuit at one moment. Of two views, the one with the higher `version` is later. */
export interface View {
  version: number;
  state: BreakerState;
  epoch: number;
  failures: number;
}

export interface CircuitMethods {
  configure(rules: Rules): View;
  admit(): View & { admitted: number };
  settle(epoch: number, verdict: Verdict, count: number): View;
  open(): View;
  reset(): View;
}

interface MemberMethods {
  see(view: View): void;
}
type Member = ServiceClient<MemberMethods>;

class SharedCircuit {
  readonly members = new Set<Member>();
  readonly #circuit: Circuit;
  #version = 0;
  #trial: { member: Member; epoch: number; timer: NodeJS.Timeout } | undefined;

  constructor(private rules: Rules) {
    this.#circuit = new Circuit(rules, () => this.#announce());
  }

  join(member: Member): CircuitMethods {
    const circuit = this.#circuit;
    this.members.add(member);
    return {
      configure: (rules) => {
        this.rules = rules;
        return this.#change(() => circuit.setRules(rules));
      },
      admit: () => ({ admitted: this.#admit(member), ...this.#view() }),
      settle: (epoch, verdict, count) => {
        if (epoch === circuit.epoch) this.#forgetTrial();
        return this.#change(() => circuit.settle(epoch, verdict, count));
      },
      open: () => this.#change(() => circuit.open()),
      reset: () => this.#change(() => circuit.reset()),
    };
  }

  leave(member: Member): void {
    this.members.delete(member);
    if (this.#trial?.member === member) this.#abandonTrial();
    if (this.members.size === 0) this.#circuit.close();
  }

  /** The circuit itself says nothing when its failures fall. */
  #change(work: () => void): View {
    const { failures, epoch } = this.#circuit;
    work();
    if (this.#circuit.epoch === epoch && this.#circuit.failures < failures) this.#announce();
    return this.#view();
  }

  #admit(member: Member): number {
    const epoch = this.#circuit.admit();
    if (epoch !== REFUSED && this.#circuit.state === 'HALF_OPEN') {
      this.#forgetTrial();
      const patience = Math.min(this.rules.timeout + TRIAL_GRACE, LONGEST_TRIAL);
      this.#trial = { member, epoch, timer: setTimeout(() => this.#abandonTrial(), patience) };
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
    for (const member of this.members) void member.send('see', [this.#view()]);
  }

  #view(): View {
    const { state, epoch, failures } = this.#circuit;
    return { version: this.#version, state, epoch, failures };
  }
}

/** Holds the circuits that breakers share, once for the node. */
export default function sharedCircuits(): AcceptClient<
  CircuitMethods,
  MemberMethods,
  { name: string; rules: Rules }
> {
  const circuits = new Map<string, SharedCircuit>();
  return (member, { name, rules }) => {
    const circuit = circuits.get(name) ?? new SharedCircuit(rules);
    circuits.set(name, circuit);
    member.onClose(() => {
      circuit.leave(member);
      if (circuit.members.size === 0) circuits.delete(name);
    });
    return circuit.join(member);
  };
}
