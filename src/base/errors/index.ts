export type { ErrorCode } from './codes.js';
/** @internal In the source these hide the classes below. The published types lack them. */
export {
  OwnError as VerticleError,
  OwnHttpError as HttpError,
  OwnReplyError as ReplyError,
} from './codes.js';
export * from './errors.js';
export * from './options.js';
