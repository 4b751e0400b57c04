import {
  checkInteger,
  FIRST_TO_SAY,
  invalidArgument,
  optionsCheck,
} from '../../../base/errors/index.js';
import { pack, unpack } from '../../../base/values/index.js';
import { type Bus, VerticleBus } from '../../bus/index.js';
import type { SharedClient, SharedData } from '../../shared/index.js';
import { isFirstToSay } from '../log/sink.js';
import type { Logger } from '../log/types.js';
import type { CodeSource, Connection, InstanceSpec, StopPhase } from '../protocol.js';
import type {
  AnyContext,
  BlockingOptions,
  Config,
  Context,
  Deployment,
  DeployOptions,
  DrainNotice,
  Resource,
  Timer,
  Verticle,
} from '../types.js';
import { BlockingCalls } from './blocking-calls.js';
import type { InstrumentHost, Instruments, SampleReader } from './instruments.js';
import { Scope } from './scope.js';

const MAX_INSTANCES = 10_000;
const INSTANCE = Symbol('verticle.instance');

const checkDeploy = optionsCheck<DeployOptions>('deploy', {
  instances: true,
  worker: true,
  config: true,
});

/** What the instances on one thread share. */
export interface InstanceHost extends InstrumentHost {
  readonly shared: SharedClient;
  readonly instruments: Instruments;
  /** Function verticles, while they are being deployed. */
  readonly functions: Map<number, { verticle: Verticle; base: string }>;
  readonly listeners: Map<number, (connection: Connection) => void>;
  /** The values of `perThread`. */
  readonly threadValues: Map<unknown, unknown>;
}

/** One running verticle, as its thread sees it. */
export class LocalInstance {
  readonly log: Logger;
  readonly scope: Scope;
  readonly bus: VerticleBus;
  readonly context: Context;
  readonly metrics: Set<SampleReader> = new Set();
  /** Each resolves when the calls that one lease has brought have ended. A stop waits as for handlers. */
  readonly leaseWork: Set<() => unknown> = new Set();
  readonly #blocking: BlockingCalls;

  constructor(
    readonly host: InstanceHost,
    readonly spec: Omit<InstanceSpec, 'code'>,
    /** The URL that relative paths start from. */
    readonly base: string,
  ) {
    this.log = spec.id ? host.log.child({ verticle: spec.name, instance: spec.index }) : host.log;
    this.scope = new Scope(this.log);
    this.bus = new VerticleBus(host.bus, this.scope.report, spec.name, this);
    this.#blocking = new BlockingCalls(host.supervisor, () => host.bus.nextId(), base);
    this.context = this.#createContext();
  }

  static of(ctx: AnyContext): LocalInstance {
    const instance = (ctx as { [INSTANCE]?: LocalInstance } | undefined)?.[INSTANCE];
    if (instance) return instance;
    throw invalidArgument("The first argument must be the verticle's ctx.");
  }

  async stop(phase: StopPhase, notice: DrainNotice): Promise<void> {
    const leases = (): unknown[] => [...this.leaseWork].map((settled) => settled());
    if (phase === 'drain') await this.scope.drain(notice);
    else if (phase === 'settle') await Promise.all([this.bus.settled(), ...leases()]);
    else if (phase === 'quiesce') await Promise.all([this.bus.drain(), ...leases()]);
    else if (phase === 'hooks')
      await Promise.all([this.bus.handOn(), this.scope.runStopHooks(), ...leases()]);
    else {
      for (const read of this.metrics) this.host.instruments.withdraw(read);
      this.metrics.clear();
      this.#blocking.close();
      const closed = this.scope.close();
      this.bus.close();
      this.host.shared.releaseAll(this);
      await closed;
    }
  }

  /** Plain functions, not methods, so that a verticle can take its context apart. */
  #createContext(): Context & Record<symbol, unknown> {
    const { host, spec, scope } = this;
    const undeploy = (id: string): Promise<void> => host.supervisor.call('undeploy', spec.id, id);
    return {
      [INSTANCE]: this,
      [FIRST_TO_SAY]: (text: string) =>
        isFirstToSay(host.setup.log, `${spec.deploymentId} ${text}`),
      config: unpack<Config>(spec.config),
      log: this.log,
      signal: scope.signal,
      instance: spec.index,
      instances: spec.instances,
      deploymentId: spec.deploymentId,
      bus: this.bus as Bus,
      shared: host.shared.open(this) as SharedData,
      onStop: (hook) => void scope.stopHooks.push(hook),
      onError: (handler) => void scope.errorHandlers.push(handler),
      own: (resource: Resource) => scope.own(resource),
      setTimer: (ms, callback): Timer => scope.schedule(ms, callback, false),
      setPeriodic: (ms, callback): Timer => scope.schedule(ms, callback, true),
      deploy: async (verticle, options): Promise<Deployment> => {
        checkDeploy(options, this.context);
        const id = await this.#deploy(verticle as Verticle, options);
        let undeployed: Promise<void> | undefined;
        const once = (): Promise<void> => {
          undeployed ??= undeploy(id).catch((error) => {
            // It went with its parent or with the runtime, which is what the caller wants.
            if (error.code !== 'UNKNOWN_DEPLOYMENT' && error.code !== 'CLOSED') throw error;
          });
          return undeployed;
        };
        return { id, undeploy: once };
      },
      undeploy,
      blocking: (module, name, args = [], options: BlockingOptions = {}) =>
        scope.track(this.#blocking.call(String(module), name, args, options)),
      exit: (code = 0) => host.supervisor.notify('exit', [checkInteger('A status', code, 0, 255)]),
    };
  }

  async #deploy(
    verticle: string | URL | Verticle,
    { instances = 1, worker = false, config = {} }: DeployOptions<unknown> = {},
  ): Promise<string> {
    const { host } = this;
    const request = {
      instances: checkInteger('instances', instances, 1, MAX_INSTANCES),
      worker,
      config: pack(config, 'config'),
    };
    const send = (source: CodeSource): Promise<string> =>
      host.supervisor.call('deploy', this.spec.id, { ...request, source });
    if (typeof verticle === 'string' || verticle instanceof URL) {
      return send({ specifier: String(verticle), from: this.base });
    }
    if (typeof verticle !== 'function') {
      throw invalidArgument('Deploy a path, a URL, a package name or a function.');
    }
    if (worker) {
      throw invalidArgument(
        'A function cannot be a worker. Put it in a file, and deploy the file.',
      );
    }
    const fn = host.bus.nextId();
    host.functions.set(fn, { verticle, base: this.base });
    try {
      return await send({ fn, name: verticle.name || 'function' });
    } finally {
      host.functions.delete(fn);
    }
  }
}
