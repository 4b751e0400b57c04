import type { Context } from '../runtime/index.js';
import { Circuit, REFUSED } from './circuit.js';
import type { Rules } from './settings.js';
import {
  type Answer,
  type Command,
  changesOf,
  SERVICE_ADDRESS,
  type View,
} from './shared-protocol.js';

/** A trial whose thread has died never reports. Its slot is freed this long after its timeout. */
const TRIAL_GRACE = 1000;
const LONGEST_TRIAL = 600_000;

class SharedCircuit {
  members = 0;
  readonly #circuit: Circuit;
  #version = 0;
  #lease: NodeJS.Timeout | undefined;

  constructor(
    private rules: Rules,
    private readonly publish: (view: View) => void,
  ) {
    this.#circuit = new Circuit(rules, () => this.#announce());
  }

  run(command: Command): Answer {
    const circuit = this.#circuit;
    let admitted = REFUSED;
    if (command.do === 'join') this.members++;
    if ('rules' in command) {
      this.rules = command.rules;
      circuit.setRules(command.rules);
    } else if (command.do === 'leave') this.members--;
    else if (command.do === 'admit') admitted = this.#admit();
    else {
      const { failures, epoch } = circuit;
      if (command.do !== 'settle') circuit[command.do]();
      else {
        if (command.epoch === epoch) clearTimeout(this.#lease);
        circuit.settle(command.epoch, command.verdict, command.count);
      }
      if (circuit.epoch === epoch && circuit.failures < failures) this.#announce();
    }
    return { view: this.#view(), admitted };
  }

  close(): void {
    clearTimeout(this.#lease);
    this.#circuit.close();
  }

  #admit(): number {
    const epoch = this.#circuit.admit();
    if (epoch !== REFUSED && this.#circuit.state === 'HALF_OPEN') {
      clearTimeout(this.#lease);
      const patience = Math.min(this.rules.timeout + TRIAL_GRACE, LONGEST_TRIAL);
      this.#lease = setTimeout(() => this.#circuit.settle(epoch, 'neither'), patience);
    }
    return epoch;
  }

  #announce(): void {
    this.#version++;
    this.publish(this.#view());
  }

  #view(): View {
    const { state, epoch, failures } = this.#circuit;
    return { version: this.#version, state, epoch, failures };
  }
}

/** Holds the circuits that breakers share, once for the node. */
export default async function sharedCircuits(ctx: Context): Promise<void> {
  const circuits = new Map<string, SharedCircuit>();
  const create = (name: string, rules: Rules): SharedCircuit =>
    new SharedCircuit(rules, (view) => {
      ctx.bus
        .publish(changesOf(name), view, { localOnly: true })
        .catch((err) => ctx.log.warn({ err }, `A change of breaker ${name} was not delivered`));
    });
  ctx.onStop(() => {
    for (const circuit of circuits.values()) circuit.close();
  });
  await ctx.bus.consumer<Command & { name: string }>(
    SERVICE_ADDRESS,
    ({ body }) => {
      const { name } = body;
      if (body.do === 'join' && !circuits.has(name)) circuits.set(name, create(name, body.rules));
      const circuit = circuits.get(name);
      const answer = circuit?.run(body);
      if (circuit?.members === 0) {
        circuit.close();
        circuits.delete(name);
      }
      return answer;
    },
    { localOnly: true },
  ).ready;
}
