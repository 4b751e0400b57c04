/** @internal */
export { attach } from './attach.js';
/** @internal */
export { runPrompt } from './prompt.js';
export { type ReplEndpoint, type ReplOptions, serveRepl } from './serve.js';
