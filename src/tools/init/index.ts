export { type InitOptions, init } from './init.js';
