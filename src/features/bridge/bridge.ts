import { checkFlags, checkFunctions, checkInteger } from '../../base/errors/index.js';
import type { Ambient } from '../../core/bus/index.js';
import {
  type AnyContext,
  ambientOf,
  errorReporter,
  exposeSamples,
  LoginWatch,
  type MetricSample,
} from '../../core/runtime/index.js';
import { type ClientChannel, checkTime, type FrameLimits, frameLimitsOf } from '../sockjs/index.js';
import type { FrameFormat } from './frame-format.js';
import { Rules } from './rules.js';
import type { MaybePromise } from './serial-queue.js';
import type { SharedConsumer } from './shared-consumer.js';
import type { BridgeEvent, BridgeOptions } from './types.js';

interface OpenConnection {
  readonly channel: ClientChannel;
  checkIdle(): void;
}

/** What the clients of one bridge on one instance share. */
export class Bridge {
  readonly inbound: Rules;
  readonly outbound: Rules;
  readonly maxAddressLength: number;
  readonly maxHandlersPerSocket: number;
  readonly limits: Required<FrameLimits>;
  readonly replyTimeout: number;
  readonly report: (error: unknown) => void;
  readonly ambient: Ambient;
  readonly logins: LoginWatch;
  readonly connections: Set<OpenConnection> = new Set();
  readonly consumers: Map<string, SharedConsumer> = new Map();
  readonly counts = { received: 0, delivered: 0, refused: 0 };

  constructor(
    readonly ctx: AnyContext,
    readonly format: FrameFormat,
    readonly options: BridgeOptions & FrameLimits,
  ) {
    const { maxAddressLength = 200, maxHandlersPerSocket = 1000, replyTimeout = 30_000 } = options;
    this.report = errorReporter(ctx);
    this.ambient = ambientOf(ctx);
    this.inbound = new Rules('inbound', options.inbound);
    this.outbound = new Rules('outbound', options.outbound);
    this.maxAddressLength = checkInteger('maxAddressLength', maxAddressLength, 1);
    this.maxHandlersPerSocket = checkInteger('maxHandlersPerSocket', maxHandlersPerSocket, 1);
    this.limits = frameLimitsOf(options);
    this.replyTimeout = checkTime('replyTimeout', replyTimeout);
    checkFunctions(options, 'hook', 'verifyToken');
    checkFlags(options, 'closeOnLoginEnd');
    this.logins = LoginWatch.of(ctx);
    exposeSamples(ctx, () => this.#samples());
  }

  /** Whether the hook lets an event pass. One that throws does not. */
  allows(event: BridgeEvent): MaybePromise<boolean> {
    const refuse = (error: unknown): boolean => {
      this.report(error);
      return false;
    };
    try {
      const verdict = this.options.hook?.(event);
      if (typeof verdict !== 'object' || verdict === null) return verdict !== false;
      return Promise.resolve(verdict).then((later) => later !== false, refuse);
    } catch (error) {
      return refuse(error);
    }
  }

  #samples(): MetricSample[] {
    const bridge = this.format.name;
    const frames = Object.entries(this.counts).map(
      ([outcome, value]): MetricSample => ({
        name: 'verticle_bridge_frames_total',
        help: 'Frames from clients, messages to them, and refusals',
        kind: 'counter',
        labels: { bridge, outcome },
        value,
      }),
    );
    const value = this.connections.size;
    const help = 'Clients of the bridges';
    return [
      { name: 'verticle_bridge_clients', help, kind: 'gauge', labels: { bridge }, value },
      ...frames,
    ];
  }
}
