import { messageOf, VerticleError } from '../../errors/index.js';
import { type Deployments, indexesOf } from './deployments.js';
import type { Generation } from './generation.js';
import type { Journal } from './journal.js';
import type { Threads } from './threads.js';
import type { DeploymentRecord, Instance } from './tree.js';

export interface ReloadSurroundings {
  readonly deployments: Deployments;
  readonly threads: Threads;
  readonly journal: Journal;
  readonly stopping: AbortSignal;
  createGeneration(number: number): Generation;
  /** Makes every thread send to this generation, all at the same moment. */
  promote(generation: Generation): void;
}

/** Keeps the generation that serves, and replaces it. */
export class Reloads {
  current: Generation;
  /** Resolves when no reload is starting. */
  steady: Promise<unknown> = Promise.resolve();
  /** The user's files as of the last attempt, failed or not. */
  #attempted: string[] = [];
  readonly #retiring = new Set<Promise<void>>();
  #lastNumber = 0;

  constructor(private readonly world: ReloadSurroundings) {
    this.current = world.createGeneration(0);
  }

  files(): string[] {
    return [...new Set([...this.current.loader.files(), ...this.#attempted])];
  }

  reload(): Promise<void> {
    const done = this.steady.then(() => this.#replace());
    this.steady = done.catch(() => undefined);
    return done;
  }

  async close(): Promise<void> {
    await this.steady;
    this.#retire(this.current, 'stop');
    await Promise.all(this.#retiring);
  }

  async #replace(): Promise<void> {
    const { deployments, stopping, journal } = this.world;
    if (stopping.aborted) throw new VerticleError('CLOSED', 'The runtime is closed.');
    const next = this.world.createGeneration(++this.#lastNumber);
    try {
      await Promise.all(this.#tops().map((top) => deployments.launch(top, indexesOf(top), next)));
    } catch (error) {
      journal.note('failed-reload', `The old code keeps serving: ${messageOf(error)}`);
      this.#retire(next, 'stop');
      throw error;
    } finally {
      this.#attempted = next.loader.files();
    }
    const old = this.current;
    this.current = next;
    this.world.promote(next);
    journal.note('reload', `Generation ${next.number} has replaced generation ${old.number}`);
    this.#retire(old, 'reload');
  }

  /** The files that the main thread deployed. Their new code deploys the rest. */
  #tops(): DeploymentRecord[] {
    return [...this.world.deployments.records.values()].filter(
      ({ parent, request, service, undeploying }) =>
        parent.thread.kind === 'main' && 'specifier' in request.source && !service && !undeploying,
    );
  }

  #retire(generation: Generation, reason: 'stop' | 'reload'): void {
    const { deployments, threads } = this.world;
    const instances = threads.of(generation).flatMap((thread): Instance[] => [...thread.instances]);
    const tops = instances.filter(({ deployment }) => !deployment?.parent.thread.generation);
    const retiring = deployments
      .stop(tops, reason)
      .then(() => threads.retire(threads.of(generation)))
      .then(() => generation.close())
      .finally(() => this.#retiring.delete(retiring));
    this.#retiring.add(retiring);
  }
}
