import { VerticleError } from '../../base/errors/index.js';

export function streamClosed(what: string): VerticleError {
  return new VerticleError('STREAM_CLOSED', `${what} closed before all was written to it.`);
}
