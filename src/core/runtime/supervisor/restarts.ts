import { setTimeout as delay } from 'node:timers/promises';
import { backOff } from '../../../base/util/index.js';
import type { Logger } from '../log/types.js';
import type { Settings } from '../settings.js';
import type { Deployments } from './deployments.js';
import type { Journal } from './event-history.js';
import type { Generation } from './generation.js';
import type { Ports } from './ports.js';
import type { DeploymentRecord, Instance, Thread } from './tree.js';

const MAX_DELAY = 2000;

export interface RestartSurroundings {
  readonly deployments: Deployments;
  readonly ports: Ports;
  readonly settings: Settings;
  readonly log: Logger;
  readonly journal: Journal;
  readonly generation: Generation;
  readonly steady: Promise<unknown>;
  readonly stopping: AbortSignal;
  exit(code: number): void;
}

/** Brings back the verticles of a dead thread, with back-off, while their ports stay open. */
export class Restarts {
  /** When each instance of a deployment was last restarted. */
  readonly #history = new WeakMap<DeploymentRecord, number[][]>();

  constructor(private readonly world: RestartSurroundings) {}

  /** Call before the thread's ports are let go. */
  recover(thread: Thread): void {
    const dead = [...thread.instances];
    const running = dead.filter(({ state }) => state === 'running');
    for (const instance of dead) instance.state = 'gone';
    // One below another dead instance comes back when that one deploys it again.
    const below = new Set(dead.flatMap((instance) => instance.tree.slice(1)));
    for (const instance of running) if (!below.has(instance)) void this.#restart(instance);
  }

  async #restart(dead: Instance): Promise<void> {
    const { world } = this;
    const record = dead.deployment as DeploymentRecord;
    const release = world.ports.hold(record.lineage);
    const wanted = (): boolean =>
      !record.undeploying &&
      !record.parent.stopped &&
      ![...record.instances].some(({ index, stopped }) => index === dead.index && !stopped);
    try {
      await world.deployments.stop([dead], 'stop');
      while (wanted()) {
        const recent = this.#recent(record, dead.index);
        const { limit, window, delay: first } = world.settings.restart;
        if (recent.length >= limit) {
          world.log.fatal(
            `${dead.label} was restarted ${limit} times within ${window} ms and failed again. Giving up: see the errors above.`,
          );
          return world.exit(1);
        }
        const wait = backOff(recent.length, first, Math.max(first, MAX_DELAY));
        await delay(wait, undefined, { signal: world.stopping }).catch(() => undefined);
        // A reload may bring the instance back by itself.
        if (record.parent.thread.kind === 'main') await world.steady;
        if (world.stopping.aborted || !wanted()) return;
        recent.push(Date.now());
        world.journal.note('restart', `Restarting ${dead.label}`);
        const generation = record.parent.thread.generation ?? world.generation;
        await world.deployments.launch(record, [dead.index], generation).then(
          () => world.log.info(`Restarted ${dead.label}`),
          (err) => world.log.error({ err }, `${dead.label} failed to restart`),
        );
      }
    } finally {
      release();
    }
  }

  #recent(record: DeploymentRecord, index: number): number[] {
    const history = this.#history.get(record) ?? [];
    this.#history.set(record, history);
    const since = Date.now() - this.world.settings.restart.window;
    history[index] = (history[index] ?? []).filter((time) => time > since);
    return history[index];
  }
}
