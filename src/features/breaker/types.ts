export type BreakerState = 'CLOSED' | 'OPEN' | 'HALF_OPEN';

export interface Attempt {
  /** Aborts when this attempt times out, or the caller cancels. */
  readonly signal: AbortSignal;
  /** 0 for the first attempt, 1 for the first retry. */
  readonly retry: number;
}

export type Operation<Result> = (attempt: Attempt) => Result | PromiseLike<Result>;
export type Fallback<Result> = (error: unknown) => Result | PromiseLike<Result>;

/** Gives the milliseconds to wait before a retry. The first is retry 1. */
export type RetryDelay = (retry: number, error: unknown) => number;

/** The options that `configure` can change while the breaker is in use. */
export interface BreakerSettings {
  /** Failures, with no success between them, that open the circuit. Default 5; none with `failureRate`. */
  maxFailures?: number;
  /** Milliseconds for which a failure counts, in slots of a second. Default 10000. */
  failuresRollingWindow?: number;
  /** Opens when this share of the window's calls has failed: above 0, up to 1. Default: off. */
  failureRate?: number;
  /** Calls that the window must hold before `failureRate` applies. Default 10. */
  minCalls?: number;
  /** Milliseconds for each attempt; -1 or 0 for no limit. Default 10000. */
  timeout?: number;
  /** Milliseconds from opening to the trial call; -1 stays open until `reset`. Default 30000. */
  resetTimeout?: number;
  /** Further attempts after a failure. Default 0. */
  maxRetries?: number;
  /** Default: none. */
  retryDelay?: RetryDelay;
  /** Calls that may run at once; more are refused. Default: no limit. */
  maxConcurrent?: number;
  /** Return false to excuse an error: the caller gets it, and it counts as nothing. */
  isFailure?: (error: unknown) => boolean;
  /** Whether the fallback also answers calls that ran and failed. Default false. */
  fallbackOnFailure?: boolean;
}

export interface BreakerOptions<Substitute = never> extends BreakerSettings {
  /** Answers refused calls that bring no fallback of their own. */
  fallback?: Fallback<Substitute>;
  /** One state for all of this node's breakers that have this name and ask for it. Default false. */
  shared?: boolean;
  /** Where snapshots are published; `null` for nowhere. Default `vertx.circuit-breaker`. */
  notificationAddress?: string | null;
  /** Milliseconds between snapshots while nothing changes; 0 for none. Default 2000. */
  notificationPeriod?: number;
  /** Whether snapshots stay on this node. Default true. */
  notificationLocalOnly?: boolean;
  /** Milliseconds that the `rolling` metrics cover. Default 10000. */
  metricsRollingWindow?: number;
  /** The steps in which that window moves. Default 10. */
  metricsRollingBuckets?: number;
}

export interface ExecuteOptions<Substitute = never> {
  fallback?: Fallback<Substitute>;
  /** Cancels the call, which then counts as nothing and gets no fallback. */
  signal?: AbortSignal | undefined;
}

type Counted =
  | 'Operation'
  | 'Error'
  | 'Success'
  | 'Timeout'
  | 'Exception'
  | 'Failure'
  | 'FallbackSuccess'
  | 'FallbackFailure'
  | 'ShortCircuited'
  | 'Rejected';
type Span = 'total' | 'rolling';
type Figure = `${Counted}Count` | `${'Success' | 'Error'}Percentage` | 'LatencyMean';

/** What a breaker publishes. Latencies are milliseconds, by percentile. */
export interface BreakerSnapshot
  extends Record<`${Span}${Figure}`, number>,
    Record<`${Span}Latency`, Record<string, number>> {
  name: string;
  /** `local` outside a cluster. */
  node: string;
  state: BreakerState;
  failures: number;
  timeout: number;
  resetTimeout: number;
  metricRollingWindow: number;
}
