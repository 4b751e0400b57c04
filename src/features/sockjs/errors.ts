import { VerticleError } from '../../base/errors/index.js';

/** An answer whose status and plain text the protocol lays down. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    text: string,
  ) {
    super(text);
  }
}

export function clientTooSlow(limit: number): VerticleError {
  return new VerticleError(
    'CLIENT_TOO_SLOW',
    `More than ${limit} bytes wait for a client, so it was closed. Send less, or raise maxBufferedBytes.`,
  );
}

export function frameTooLarge(limit: number): VerticleError {
  return new VerticleError(
    'FRAME_TOO_LARGE',
    `A client sent a frame of more than ${limit} bytes, so it was closed. Split it, or raise maxFrameBytes.`,
  );
}
