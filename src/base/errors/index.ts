export * from './alarm.js';
export * from './errors.js';
export * from './options.js';
