export * from './cache.js';
export * from './clock.js';
export * from './deadlines.js';
export * from './origin.js';
export * from './time.js';
export * from './time-slice.js';
