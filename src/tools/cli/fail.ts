import { writeSync } from 'node:fs';
import { messageOf, VerticleError } from '../../base/errors/index.js';

/** Ends the command. Our own errors say what to do; for the user's, the stack says where. */
export function fail(error: unknown): never {
  const stack = error instanceof Error && !(error instanceof VerticleError) && error.stack;
  writeSync(2, `error: ${stack || messageOf(error)}\n`);
  process.exit(1);
}
