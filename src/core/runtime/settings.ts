import { availableParallelism } from 'node:os';
import { checkDuration, checkInteger, optionsCheck } from '../../base/errors/index.js';
import type { BusOptions } from '../bus/index.js';
import type { LogOptions } from './log/types.js';
import type { AnyContext, RestartOptions, RuntimeOptions } from './types.js';

/** The runtime's options, checked and with their defaults. */
export interface Settings {
  eventLoops: number;
  workers: number;
  stopTimeout: number;
  stopDelay: number;
  bus: Required<BusOptions>;
  restart: Required<RestartOptions>;
  blockedLimit: { eventLoop: number; worker: number };
  maxHeapMb: number | undefined;
}

const checkRuntime = optionsCheck<RuntimeOptions>('createRuntime', {
  eventLoops: true,
  workers: true,
  cluster: true,
  config: true,
  properties: true,
  bus: true,
  log: true,
  stopTimeout: true,
  stopDelay: true,
  restart: true,
  blockedLimit: true,
  maxHeapMb: true,
  handover: true,
  onExit: true,
  createLoader: true,
});

const checkBus = optionsCheck<BusOptions>('bus', { timeout: true, maxBodyBytes: true });

const checkLog = optionsCheck<LogOptions>('log', {
  level: true,
  format: true,
  file: true,
  stdout: true,
  onRecord: true,
});

const checkRestart = optionsCheck<RestartOptions>('restart', {
  limit: true,
  window: true,
  delay: true,
});

const checkBlocked = optionsCheck<NonNullable<RuntimeOptions['blockedLimit']>>('blockedLimit', {
  eventLoop: true,
  worker: true,
});

/** Apart from `settingsOf`, since a warning needs the log, which needs the settings. */
export function checkOptions(options: RuntimeOptions, root: AnyContext): void {
  checkRuntime(options, root);
  checkBus(options.bus, root);
  checkLog(options.log, root);
  checkRestart(options.restart, root);
  checkBlocked(options.blockedLimit, root);
}

export function settingsOf(options: RuntimeOptions): Settings {
  const { bus, restart, blockedLimit, maxHeapMb } = options;
  return {
    eventLoops: checkInteger('eventLoops', options.eventLoops ?? availableParallelism(), 1, 1024),
    workers: checkInteger('workers', options.workers ?? 20, 1, 1024),
    stopTimeout: checkInteger('stopTimeout', options.stopTimeout ?? 10_000, 1, 2 ** 30),
    stopDelay: checkInteger('stopDelay', options.stopDelay ?? 0, 0, 2 ** 30),
    bus: {
      timeout: checkDuration('bus.timeout', bus?.timeout ?? 30_000),
      maxBodyBytes: checkInteger('bus.maxBodyBytes', bus?.maxBodyBytes ?? 16 * 1024 * 1024, 1),
    },
    restart: {
      limit: checkInteger('restart.limit', restart?.limit ?? 10, 0),
      window: checkInteger('restart.window', restart?.window ?? 60_000, 1),
      delay: checkDuration('restart.delay', restart?.delay ?? 50),
    },
    blockedLimit: {
      eventLoop: checkInteger('blockedLimit.eventLoop', blockedLimit?.eventLoop ?? 2000, 1),
      worker: checkInteger('blockedLimit.worker', blockedLimit?.worker ?? 60_000, 1),
    },
    maxHeapMb: maxHeapMb === undefined ? undefined : checkInteger('maxHeapMb', maxHeapMb, 16),
  };
}
