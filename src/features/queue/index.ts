export { openQueue } from './queue.js';
export type * from './types.js';
