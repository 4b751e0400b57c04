export * from './cache.js';
export * from './clock.js';
export * from './deadlines.js';
export * from './fifo.js';
export * from './hosts.js';
export * from './objects.js';
export * from './time.js';
export * from './time-slice.js';
