export { CircuitBreaker } from './breaker.js';
export { type HystrixOptions, hystrixStream } from './hystrix.js';
export { constantDelay, exponentialDelay, linearDelay } from './retry.js';
export type * from './types.js';
