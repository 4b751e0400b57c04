import type { Packed } from '../../../base/values/index.js';

export const Kind = {
  /** To the consumer `target`. */
  SEND: 0,
  PUBLISH: 1,
  /** To the request `target`. A failure's body is a `Thrown`. */
  REPLY: 2,
  FAILURE: 3,
  /** The consumer `target` has room for `replyId` more places. */
  CREDIT: 4,
  /** A send whose consumer has gone, on its way back to be routed anew. */
  RETURNED: 5,
  /** A pong proves that all that was sent before its ping has arrived, in both directions. */
  PING: 6,
  PONG: 7,
} as const;

export const Slot = {
  KIND: 0,
  TARGET: 1,
  REPLY_ID: 2,
  ADDRESS: 3,
  BODY: 4,
  METADATA: 5,
  WEIGHT: 6,
} as const;
export const FRAME_LENGTH = 7;

/** Frames laid end to end. A flat list of mostly primitives is what crosses threads fastest. */
export type Batch = unknown[];
/** A small record of JSON values goes as itself. */
export type FrameBody = Packed | Record<string, unknown>;
