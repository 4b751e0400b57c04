import { setTimeout as delay } from 'node:timers/promises';
import { backOff } from '../../../base/util/index.js';
import type { Logger } from '../log/types.js';
import type { Settings } from '../settings.js';
import type { Deployments } from './deployments.js';
import type { EventHistory } from './event-history.js';
import type { Generation } from './generation.js';
import type { Ports } from './ports.js';
import type { DeploymentRecord, Instance, Thread } from './tree.js';

const MAX_DELAY = 2000;

export interface RestartNeeds {
  readonly deployments: Deployments;
  readonly ports: Ports;
  readonly settings: Settings;
  readonly log: Logger;
  readonly history: EventHistory;
  readonly generation: Generation;
  readonly reloadSettled: Promise<unknown>;
  readonly stopping: AbortSignal;
  exit(code: number): void;
}

/** Brings back the verticles of a dead thread, with back-off, while their ports stay open. */
export class Restarts {
  /** When each instance of a deployment was last restarted. */
  readonly #times = new WeakMap<DeploymentRecord, number[][]>();

  constructor(private readonly supervisor: RestartNeeds) {}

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
    const { supervisor } = this;
    const record = dead.deployment as DeploymentRecord;
    const release = supervisor.ports.hold(record.treePath);
    const wanted = (): boolean =>
      !record.undeploying &&
      !record.parent.stopped &&
      ![...record.instances].some(({ index, stopped }) => index === dead.index && !stopped);
    try {
      await supervisor.deployments.stop([dead], 'stop');
      while (wanted()) {
        const recent = this.#recent(record, dead.index);
        const { limit, window, delay: first } = supervisor.settings.restart;
        if (recent.length >= limit) {
          supervisor.log.fatal(
            `${dead.label} was restarted ${limit} times within ${window} ms and failed again. Giving up: see the errors above.`,
          );
          return supervisor.exit(1);
        }
        const wait = backOff(recent.length, first, Math.max(first, MAX_DELAY));
        await delay(wait, undefined, { signal: supervisor.stopping }).catch(() => undefined);
        // A reload may bring the instance back by itself.
        if (record.parent.thread.kind === 'main') await supervisor.reloadSettled;
        if (supervisor.stopping.aborted || !wanted()) return;
        recent.push(Date.now());
        supervisor.history.note('restart', `Restarting ${dead.label}`);
        const generation = record.parent.thread.generation ?? supervisor.generation;
        await supervisor.deployments.launch(record, [dead.index], generation).then(
          () => supervisor.log.info(`Restarted ${dead.label}`),
          (err) => supervisor.log.error({ err }, `${dead.label} failed to restart`),
        );
      }
    } finally {
      release();
    }
  }

  #recent(record: DeploymentRecord, index: number): number[] {
    const history = this.#times.get(record) ?? [];
    this.#times.set(record, history);
    const since = Date.now() - this.supervisor.settings.restart.window;
    history[index] = (history[index] ?? []).filter((time) => time > since);
    return history[index];
  }
}
