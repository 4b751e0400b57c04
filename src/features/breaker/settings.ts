import {
  checkDuration,
  checkFunction,
  checkInteger,
  invalidArgument,
  type OptionKeys,
  type OptionsCheck,
  optionsCheck,
} from '../../base/errors/index.js';
import type { BreakerOptions, BreakerSettings, RetryDelay } from './types.js';

export const DEFAULT_ADDRESS = 'vertx.circuit-breaker';

const SETTINGS: OptionKeys<BreakerSettings> = {
  maxFailures: true,
  failuresRollingWindow: true,
  failureRate: true,
  minCalls: true,
  timeout: true,
  resetTimeout: true,
  maxRetries: true,
  retryDelay: true,
  maxConcurrent: true,
  isFailure: true,
  fallbackOnFailure: true,
};
export const checkChanges: OptionsCheck = optionsCheck<BreakerSettings>(
  'breaker.configure',
  SETTINGS,
);
export const checkOptions: OptionsCheck = optionsCheck<BreakerOptions>('CircuitBreaker', {
  ...SETTINGS,
  fallback: true,
  shared: true,
  notificationAddress: true,
  notificationPeriod: true,
  notificationLocalOnly: true,
  metricsRollingWindow: true,
  metricsRollingBuckets: true,
});

/** When a circuit opens, and for how long. A limit that is off is `Infinity`. */
export interface Rules {
  maxFailures: number;
  window: number;
  failureRate: number;
  minCalls: number;
  timeout: number;
  resetTimeout: number;
}

export interface Settings {
  rules: Rules;
  maxRetries: number;
  retryDelay: RetryDelay | undefined;
  maxConcurrent: number;
  isFailure: ((error: unknown) => boolean) | undefined;
  fallbackOnFailure: boolean;
}

export function checkSettings(given: BreakerSettings): Settings {
  const { failureRate, maxFailures = failureRate === undefined ? 5 : Infinity } = given;
  if (failureRate !== undefined && !(failureRate > 0 && failureRate <= 1)) {
    throw invalidArgument(`failureRate must be above 0 and at most 1, but is ${failureRate}.`);
  }
  return {
    rules: {
      maxFailures: limit('maxFailures', maxFailures),
      window: checkInteger('failuresRollingWindow', given.failuresRollingWindow ?? 10_000, 1),
      failureRate: failureRate ?? Infinity,
      minCalls: checkInteger('minCalls', given.minCalls ?? 10, 1),
      timeout: time('timeout', given.timeout ?? 10_000) || Infinity,
      resetTimeout: time('resetTimeout', given.resetTimeout ?? 30_000),
    },
    maxRetries: checkInteger('maxRetries', given.maxRetries ?? 0, 0),
    retryDelay: checkFunction('retryDelay', given.retryDelay),
    maxConcurrent: limit('maxConcurrent', given.maxConcurrent ?? Infinity),
    isFailure: checkFunction('isFailure', given.isFailure),
    fallbackOnFailure: given.fallbackOnFailure ?? false,
  };
}

function limit(name: string, value: number): number {
  return value === Infinity ? value : checkInteger(name, value, 1);
}

function time(name: string, ms: number): number {
  return ms === -1 || ms === Infinity ? Infinity : checkDuration(name, ms);
}
