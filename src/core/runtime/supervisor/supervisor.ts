import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { unlinkSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { VerticleError } from '../../../base/errors/index.js';
import { within } from '../../../base/util/index.js';
import { SharedService } from '../../shared/index.js';
import { Host } from '../host/host.js';
import { loadPino } from '../log/logger.js';
import { closeLog, openLog } from '../log/sink.js';
import type { Logger, LogSetup } from '../log/types.js';
import type { Overview, SupervisorCalls } from '../protocol.js';
import { loopback } from '../rpc.js';
import { type Settings, settingsOf } from '../settings.js';
import type { RuntimeOptions } from '../types.js';
import { ClusterGateway } from './cluster-gateway.js';
import { Deployments } from './deployments.js';
import { EventHistory } from './event-history.js';
import type { Generation } from './generation.js';
import { Handover } from './handover.js';
import { Ports } from './ports.js';
import { Reloads } from './reloads.js';
import { Restarts } from './restarts.js';
import { Services } from './services.js';
import { TempFolder } from './temp-folder.js';
import { Threads } from './threads.js';
import type { Instance, Thread } from './tree.js';
import { startWatchdog } from './watchdog.js';

const LEAVE_TIMEOUT = 2000;

/** The main thread's work: it joins the parts that watch over all other threads, and closes them. */
export class Supervisor {
  readonly node: string = randomBytes(6).toString('hex');
  readonly settings: Settings;
  readonly threads: Threads;
  readonly host: Host;
  readonly log: Logger;
  readonly deployments: Deployments;
  readonly ports: Ports;
  readonly reloads: Reloads;
  readonly gateway: ClusterGateway;
  readonly shared: SharedService = new SharedService();
  readonly history: EventHistory = new EventHistory();
  readonly services: Services = new Services(this);
  readonly #restarts = new Restarts(this);
  readonly tempFolder: TempFolder = new TempFolder();
  readonly #stopping = new AbortController();
  readonly #cleanUps = new Map<Thread, () => void>();
  readonly logSetup: LogSetup;
  readonly #watchdog: NodeJS.Timeout;
  #closed: Promise<void> | undefined;
  #exiting = false;

  constructor(
    readonly options: RuntimeOptions,
    private readonly onLeaks?: (leaks: string[]) => void,
  ) {
    setMaxListeners(0, this.stopping);
    this.settings = settingsOf(options);
    this.logSetup = openLog(options.log);
    const common = {
      log: this.logSetup,
      clustered: options.cluster !== undefined,
      sharedVersions: this.shared.versions.counters,
      testing: onLeaks !== undefined,
      stopTimeout: this.settings.stopTimeout,
      properties: { ...options.properties },
    };
    this.threads = new Threads(this.node, common, this.settings, {
      started: (thread) => this.#cleanUps.set(thread, this.#serve(thread)),
      ended: (thread, death) => this.#onThreadEnded(thread, death),
    });
    const [supervisorEnd, hostEnd] = loopback();
    const main = this.threads.adoptMain(supervisorEnd);
    this.host = new Host(main.setup, hostEnd);
    this.log = this.host.log;
    this.deployments = new Deployments(this, main);
    this.reloads = new Reloads(this);
    this.gateway = new ClusterGateway(this.host.bus);
    this.ports = new Ports(
      () => new Handover(options.handover, this.tempFolder),
      this.log,
      () => this.generation.number,
      common.testing,
    );
    this.#watchdog = startWatchdog(this.threads, this.settings.blockedLimit, this.log);
  }

  get generation(): Generation {
    return this.reloads.current;
  }

  get reloadSettled(): Promise<unknown> {
    return this.reloads.reloadSettled;
  }

  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  async start(): Promise<void> {
    await this.host.ready;
    const { cluster } = this.options;
    if (!cluster) return;
    const { shared } = await this.gateway.join(cluster, this.threads, this.log);
    this.shared.cluster = shared;
  }

  promote({ number }: Generation): void {
    this.host.bus.registry.announce({ type: 'promote', generation: number });
  }

  released(instance: Instance): void {
    this.ports.leave((member) => member.instance === instance);
  }

  /** Loads what the first server would otherwise wait for. */
  warmUp(): void {
    loadPino();
    if (this.options.handover === undefined) this.ports.handover();
  }

  overview(): Overview {
    return {
      node: this.node,
      generation: this.generation.number,
      stopping: this.stopping.aborted,
      counts: { ...this.history.counts },
      events: [...this.history.events],
      threads: [...this.threads.all.values()].map(({ id, name }) => ({ id, name })),
      ports: this.ports.list(),
      instances: this.deployments.list(),
    };
  }

  exit(code: number): void {
    if (this.#exiting) return;
    this.#exiting = true;
    void this.close().then(() => {
      if (this.options.onExit) this.options.onExit(code);
      else process.exitCode = code;
    });
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    const { deployments, threads, host } = this;
    const { membership } = this.gateway;
    this.#stopping.abort();
    if (membership) await within(LEAVE_TIMEOUT, this.gateway.withdraw());
    const { stopDelay } = this.settings;
    if (stopDelay > 0 && this.ports.list().length > 0) await delay(stopDelay);
    await deployments.stop([deployments.root], 'stop');
    if (this.onLeaks) await this.#reportLeaks(this.onLeaks);
    await this.reloads.close();
    await this.services.close();
    await deployments.stop([deployments.system], 'stop');
    await threads.retire(threads.of(undefined));
    await within(LEAVE_TIMEOUT, host.retire());
    if (membership) await within(LEAVE_TIMEOUT, membership.leave());
    // The main thread's own last calls, log records among them, take one more turn to arrive.
    await host.supervisor.call('overview');
    clearInterval(this.#watchdog);
    this.ports.close();
    host.bus.close();
    host.supervisor.close(new VerticleError('CLOSED', 'The runtime is closed.'));
    this.shared.close();
    this.tempFolder.remove();
    closeLog(this.logSetup);
  }

  /** Answers one thread's calls. Returns what frees the thread's locks, blocking calls and files once it has gone. */
  #serve(thread: Thread): () => void {
    const shared = this.shared.connect((attempt) => thread.rpc.notify('lockLost', [attempt]));
    const blockingCalls = new Map<number, AbortController>();
    const files = new Set<string>();
    const generation = (): Generation => thread.generation ?? this.generation;

    thread.rpc.serve<SupervisorCalls>({
      ...shared.calls,
      snapshot: () => this.host.bus.snapshot(),
      deploy: (parent, request) => this.deployments.deploy(parent, request),
      undeploy: (caller, id) => this.deployments.undeploy(caller, id),
      holdService: (hold, request) => this.services.hold(hold, thread, request, generation()),
      releaseService: (hold) => this.services.release(hold),
      instrument: (spec) => this.threads.instrument(spec),
      askInstrument: async (id, name, message) => {
        const asked = id === 'main' ? this.deployments.root.thread : this.threads.all.get(id);
        return asked?.rpc.call('askInstrument', name, message);
      },
      load: async (specifier, from) => (await generation().loader.load(specifier, from)).module,
      listen: async (id, listener, request) => {
        const instance = this.deployments.instances.get(id);
        if (instance && !instance.stopped)
          return this.ports.listen({ instance, listener }, request);
        throw new VerticleError('STOPPED', 'The verticle is stopping, so it cannot listen.');
      },
      unlisten: async (listener) =>
        this.ports.leave((m) => m.instance.thread === thread && m.listener === listener),
      holdFile: (path, held) => void (held ? files.add(path) : files.delete(path)),
      block: (call, request) => {
        const cancel = new AbortController();
        blockingCalls.set(call, cancel);
        return generation()
          .blocking.run(request, cancel.signal)
          .finally(() => blockingCalls.delete(call));
      },
      cancelBlock: (call) => blockingCalls.get(call)?.abort(),
      toCluster: (to, frames) => this.gateway.send(thread.id, to, frames),
      syncCluster: () => this.gateway.sync(),
      callCluster: (name, args) => this.gateway.call(name, args),
      overview: () => this.overview(),
      logged: (line) => this.options.log?.onRecord?.(JSON.parse(line)),
      exit: (code) => this.exit(code),
    });

    return () => {
      shared.close();
      this.services.lose(thread);
      for (const call of blockingCalls.values()) call.abort();
      for (const path of files) removeFile(path);
    };
  }

  async #reportLeaks(report: (leaks: string[]) => void): Promise<void> {
    const threads = [...this.threads.all.values()];
    const asked = threads.map(({ rpc }) => rpc.call('leaks').then(report));
    await within(this.settings.stopTimeout, Promise.allSettled(asked));
  }

  #onThreadEnded(thread: Thread, death: VerticleError): void {
    if (!thread.retired) {
      const text = `${death.message}. It ran ${thread.verticleNames}`;
      this.log.error({ err: death.cause }, text);
      this.history.note('death', text);
      this.#restarts.recover(thread);
    }
    this.host.bus.registry.announce({ type: 'lost', host: thread.id });
    this.ports.lose(thread);
    this.#cleanUps.get(thread)?.();
    this.#cleanUps.delete(thread);
  }
}

function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // It was moved, or never made.
  }
}
