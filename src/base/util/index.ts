export * from './cache.js';
export * from './origin.js';
export * from './time.js';
