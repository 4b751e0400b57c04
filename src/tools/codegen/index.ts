export { type Generated, type GenerateOptions, generate } from './generate.js';
