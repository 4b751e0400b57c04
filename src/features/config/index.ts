/** @internal */
export { type Explained, explainConfig } from './explain.js';
export { openConfig } from './live.js';
/** @internal */
export { readSource } from './source.js';
export type * from './types.js';
