import { createRuntime } from 'verticle';
import { CircuitBreaker } from 'verticle/breaker';
import { echo, measureCalls } from '../support/guarded-calls.js';

const ctx = await createRuntime();
const breaker = new CircuitBreaker(ctx, 'echo', { timeout: 1000 });
await measureCalls((item) => breaker.execute(() => echo(item)));
await ctx.close();
