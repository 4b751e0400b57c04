import { randomUUID } from 'node:crypto';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VerticleError } from '../../../base/errors/index.js';
import { isInstalled } from '../loader/module.js';
import type { Logger } from '../log/types.js';
import type { DeployRequest, InstanceSpec, Overview, ServiceRequest } from '../protocol.js';
import type { Settings } from '../settings.js';
import type { DrainNotice } from '../types.js';
import type { Generation } from './generation.js';
import { stopTrees } from './stop.js';
import type { Threads } from './threads.js';
import type { Thread } from './tree.js';
import { type DeploymentRecord, Instance } from './tree.js';

export interface DeploymentNeeds {
  readonly threads: Threads;
  readonly settings: Settings;
  readonly log: Logger;
  readonly generation: Generation;
  /** Resolves when no reload is under way. */
  readonly reloadSettled: Promise<unknown>;
  released(instance: Instance): void;
  /** The main thread has nothing to do until other threads have loaded their code. */
  warmUp(): void;
}

/** The tree of deployments: starts their instances, and stops them. */
export class Deployments {
  readonly records: Map<string, DeploymentRecord> = new Map();
  readonly instances: Map<number, Instance> = new Map();
  readonly root: Instance;
  /** The parent of the services, which stop after the user's verticles. */
  readonly system: Instance;
  #lastInstance = 0;

  constructor(
    private readonly supervisor: DeploymentNeeds,
    main: Thread,
  ) {
    this.root = new Instance(0, main, undefined, 0);
    this.system = new Instance(-1, main, undefined, 0);
    this.instances.set(0, this.root);
  }

  list(): Overview['instances'] {
    return [...this.records.values()].flatMap(({ id: deploymentId, name, parent, instances }) =>
      [...instances].map(({ id, index, thread, state }) => {
        return { id, index, state, thread: thread.id, deploymentId, name, parent: parent.id };
      }),
    );
  }

  async deploy(parentId: number, request: DeployRequest): Promise<string> {
    const parent = this.instances.get(parentId);
    // What the main thread deploys in mid-reload belongs on the threads that will stay.
    if (parent?.thread.kind === 'main' && 'specifier' in request.source)
      await this.supervisor.reloadSettled;
    const { source } = request;
    const name = 'fn' in source ? source.name : basename(source.specifier);
    return this.#deploy(parent, request, name);
  }

  /** Resolves to its deployment's id. */
  deployService(service: ServiceRequest, generation: Generation): Promise<string> {
    const { name, module, config, thread, wrapper } = service;
    const source = { specifier: module, from: module };
    const request = { source, config, instances: 1, worker: false, wrapper };
    return this.#deploy(this.system, request, name, thread, generation);
  }

  async undeployService(id: string): Promise<void> {
    const record = this.records.get(id);
    if (record) await this.#remove(record);
  }

  async undeploy(callerId: number, id: string): Promise<void> {
    const record = this.records.get(id);
    if (!record || record.service) {
      throw new VerticleError('UNKNOWN_DEPLOYMENT', `No deployment has the id ${id}.`);
    }
    const caller = this.instances.get(callerId);
    const together =
      caller?.stopped && [...record.instances].some((i) => i.stopped === caller.stopped);
    const removed = this.#remove(record);
    // The stop waits for the caller's handler, so a caller within it cannot wait for the stop.
    if (!together && !caller?.descendsFrom(record)) await removed;
  }

  /** Starts the given instances, or none: if one fails, the others are stopped. */
  async launch(record: DeploymentRecord, indexes: number[], generation: Generation): Promise<void> {
    const { source, config, instances: count, wrapper } = record.request;
    const { id: deploymentId, name } = record;
    // Threads boot while the code compiles.
    const instances = indexes.map((index) => this.#create(record, index, generation));
    try {
      let code: InstanceSpec['code'];
      if ('fn' in source) code = source;
      // A service that needs no compiling does not wait for the compiler to start.
      else if (record.service && isInstalled(fileURLToPath(source.specifier))) {
        code = { module: source.specifier, source: source.specifier };
      } else code = await generation.loader.load(source.specifier, source.from);
      const started = Promise.all(
        instances.map(({ id, index, thread, stopped }) => {
          if (stopped) throw stoppedError(name);
          const spec = { id, deploymentId, name, index, instances: count, config, code, wrapper };
          return thread.rpc.call('start', spec);
        }),
      );
      if (!('fn' in source || record.service)) this.supervisor.warmUp();
      await started;
      if (instances.some(({ state }) => state === 'gone' && !record.undeploying)) {
        throw new VerticleError(
          'THREAD_DIED',
          `A thread of ${name} died while the others started.`,
        );
      }
      for (const instance of instances) if (!instance.stopped) instance.state = 'running';
    } catch (error) {
      // A parent's stop takes these with it, and waits for the parent's call of deploy to end.
      const stopped = this.stop(instances, 'stop');
      if (!record.parent.stopped) await stopped;
      throw error;
    }
  }

  stop(tops: Instance[], reason: DrainNotice['reason']): Promise<void> {
    const { settings, log } = this.supervisor;
    const forget = (instance: Instance): void => {
      for (const child of instance.children) this.records.delete(child.id);
      this.instances.delete(instance.id);
      instance.deployment?.instances.delete(instance);
      instance.thread.instances.delete(instance);
      this.supervisor.released(instance);
    };
    return stopTrees(tops, { reason, timeout: settings.stopTimeout, log, forget });
  }

  async #deploy(
    parent: Instance | undefined,
    request: DeployRequest,
    name: string,
    service?: 'main' | 'own',
    generation?: Generation,
  ): Promise<string> {
    if (!parent || parent.stopped) throw stoppedError(name);
    const taken = new Set([...parent.children].map(({ treePath }) => treePath));
    const stem = `${parent.treePath}#${parent.index}/${name}:`;
    let ordinal = 0;
    while (taken.has(stem + ordinal)) ordinal++;
    const record: DeploymentRecord = {
      id: randomUUID(),
      treePath: stem + ordinal,
      instances: new Set(),
      name,
      parent,
      request,
      service,
    };
    this.records.set(record.id, record);
    parent.children.add(record);
    try {
      await this.launch(
        record,
        indexesOf(record),
        generation ?? parent.thread.generation ?? this.supervisor.generation,
      );
    } catch (error) {
      const removed = this.#remove(record);
      if (!parent.stopped) await removed;
      throw error;
    }
    return record.id;
  }

  #remove(record: DeploymentRecord): Promise<void> {
    record.undeploying ??= this.stop([...record.instances], 'stop').then(() => {
      this.records.delete(record.id);
      record.parent.children.delete(record);
    });
    return record.undeploying;
  }

  #create(record: DeploymentRecord, index: number, generation: Generation): Instance {
    const { threads } = this.supervisor;
    const { source, worker } = record.request;
    let thread: Thread;
    if ('fn' in source || record.service === 'main') thread = record.parent.thread;
    else if (record.service) thread = threads.start('worker', undefined);
    else thread = threads.place(worker ? 'worker' : 'eventLoop', generation, record);
    const instance = new Instance(++this.#lastInstance, thread, record, index);
    this.instances.set(instance.id, instance);
    record.instances.add(instance);
    thread.instances.add(instance);
    return instance;
  }
}

export function indexesOf(record: DeploymentRecord): number[] {
  return Array.from({ length: record.request.instances }, (_, index) => index);
}

function stoppedError(name: string): VerticleError {
  return new VerticleError('STOPPED', `${name} was not deployed, because its parent is stopping.`);
}
