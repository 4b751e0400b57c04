import CircuitBreaker from 'opossum';
import { echo, measureCalls } from '../support/guarded-calls.js';

// Without percentiles, which is its fastest setting. Ours always keeps them.
const breaker = new CircuitBreaker(echo, { timeout: 1000, rollingPercentilesEnabled: false });
await measureCalls((item) => breaker.fire(item));
breaker.shutdown();
