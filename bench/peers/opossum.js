import CircuitBreaker from 'opossum';
import { echo, measureCalls } from '../support/guarded-calls.js';

const rollingPercentilesEnabled = process.argv[2] !== 'no-percentiles';
const breaker = new CircuitBreaker(echo, { timeout: 1000, rollingPercentilesEnabled });
await measureCalls((item) => breaker.fire(item));
breaker.shutdown();
