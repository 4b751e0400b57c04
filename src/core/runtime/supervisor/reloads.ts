import { messageOf, VerticleError } from '../../../base/errors/index.js';
import type { StoppedEsbuilds } from '../loader/esbuild.js';
import { collectGarbage } from './collect-garbage.js';
import { type Deployments, indexesOf } from './deployments.js';
import type { EventHistory } from './event-history.js';
import { Generation, type GenerationNeeds } from './generation.js';
import type { Threads } from './threads.js';
import type { DeploymentRecord, Instance } from './tree.js';

export interface ReloadNeeds extends GenerationNeeds {
  readonly deployments: Deployments;
  readonly threads: Threads;
  readonly history: EventHistory;
  readonly stopping: AbortSignal;
  /** Makes every thread send to this generation, all at the same moment. */
  promote(generation: Generation): void;
}

/** Keeps the generation that serves, and replaces it. */
export class Reloads {
  current: Generation;
  /** Resolves when no reload is starting. */
  reloadSettled: Promise<unknown> = Promise.resolve();
  /** The user's files as of the last attempt, failed or not. */
  #attempted: string[] = [];
  readonly #retiring = new Set<Promise<void>>();
  readonly #stoppedEsbuilds: StoppedEsbuilds = [];
  #lastNumber = 0;
  /** The reload that waits for the one that is starting. It serves all who ask meanwhile. */
  #queued: Promise<void> | undefined;
  #starting: { overdue: boolean; abandon(reason: Error): void } | undefined;

  constructor(private readonly supervisor: ReloadNeeds) {
    this.current = new Generation(0, supervisor, this.#stoppedEsbuilds);
  }

  files(): string[] {
    return [...new Set([...this.current.loader.files(), ...this.#attempted])];
  }

  reload(): Promise<void> {
    if (!this.#queued) {
      this.#queued = this.reloadSettled.then(() => {
        this.#queued = undefined;
        return this.#replace();
      });
      this.reloadSettled = this.#queued.catch(() => undefined);
    }
    this.#abandonIfOverdue();
    return this.#queued;
  }

  async close(): Promise<void> {
    this.#starting?.abandon(closed());
    await this.reloadSettled;
    this.#retire(this.current, 'stop');
    await Promise.all(this.#retiring);
  }

  async #replace(): Promise<void> {
    const { stopping, history } = this.supervisor;
    if (stopping.aborted) throw closed();
    const next = new Generation(++this.#lastNumber, this.supervisor, this.#stoppedEsbuilds);
    try {
      await this.#start(next);
    } catch (error) {
      history.note('failed-reload', `The old code keeps serving: ${messageOf(error)}`);
      this.#retire(next, 'stop');
      throw error;
    } finally {
      this.#attempted = next.loader.files();
    }
    const old = this.current;
    this.current = next;
    this.supervisor.promote(next);
    history.note('reload', `Generation ${next.number} has replaced generation ${old.number}`);
    this.#retire(old, 'reload');
  }

  #start(next: Generation): Promise<unknown> {
    const { deployments, settings } = this.supervisor;
    let timer: NodeJS.Timeout;
    return new Promise((resolve, abandon) => {
      const starting = { overdue: false, abandon };
      this.#starting = starting;
      timer = setTimeout(() => {
        starting.overdue = true;
        this.#abandonIfOverdue();
      }, settings.stopTimeout);
      const launches = this.#tops().map((top) => deployments.launch(top, indexesOf(top), next));
      Promise.all(launches).then(resolve, abandon);
    }).finally(() => {
      clearTimeout(timer);
      this.#starting = undefined;
    });
  }

  /** A start may take as long as it likes, but one that hangs must not keep out the code that mends it. */
  #abandonIfOverdue(): void {
    if (!this.#queued || !this.#starting?.overdue) return;
    const { stopTimeout } = this.supervisor.settings;
    const text = `The new code had not started after ${stopTimeout} ms, and a later reload takes its place.`;
    this.#starting.abandon(new VerticleError('STOPPED', text));
  }

  /** The files that the main thread deployed. Their new code deploys the rest. */
  #tops(): DeploymentRecord[] {
    return [...this.supervisor.deployments.records.values()].filter(
      ({ parent, request, service, undeploying }) =>
        parent.thread.kind === 'main' && 'specifier' in request.source && !service && !undeploying,
    );
  }

  #retire(generation: Generation, reason: 'stop' | 'reload'): void {
    const { deployments, threads } = this.supervisor;
    const instances = threads.of(generation).flatMap((thread): Instance[] => [...thread.instances]);
    const tops = instances.filter(({ deployment }) => !deployment?.parent.thread.generation);
    const retiring = deployments
      .stop(tops, reason)
      .then(() => threads.retire(threads.of(generation)))
      .then(() => generation.close())
      .then(() => void (reason === 'reload' && collectGarbage()))
      .finally(() => this.#retiring.delete(retiring));
    this.#retiring.add(retiring);
  }
}

function closed(): VerticleError {
  return new VerticleError('CLOSED', 'The runtime is closed.');
}
