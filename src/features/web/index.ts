export { createUser, type Identity, type User } from '../../base/identity/index.js';
export {
  type Handler,
  HttpError,
  type Params,
  type Request,
  type Response,
} from '../../io/http/index.js';
export { type AccessLogOptions, accessLog } from './access-log.js';
export { fromConnect } from './connect.js';
export { type CookieJarOptions, type CookieOptions, type Cookies, cookies } from './cookies.js';
export { type CorsOptions, cors } from './cors.js';
export { type CsrfOptions, csrf } from './csrf.js';
export { type FetchOptions, fromFetch } from './fetch.js';
export { type Form, readForm, UploadedFile } from './form.js';
export {
  type FieldPart,
  type FilePart,
  type FormLimits,
  type FormOptions,
  type FormPart,
  formParts,
} from './form-parts.js';
export { accepts, consumes, produces } from './media.js';
export type { ErrorHandler, Middleware, Next } from './middleware.js';
export type { OriginList } from './origins.js';
export {
  clientKey,
  createRateLimiter,
  type RateLimiter,
  type RateLimiterOptions,
  type RateLimitOptions,
  rateLimit,
  type Turn,
} from './rate-limit.js';
export { type ParamsOf, Router } from './router.js';
export { type SecurityHeadersOptions, securityHeaders } from './security-headers.js';
export type { Session, SessionData } from './session.js';
export { createSessions, type SessionOptions, type Sessions } from './sessions.js';
export { type StaticHandler, type StaticOptions, staticFiles } from './static-files.js';
export { timeout } from './timeout.js';
export { type Schemas, type Valid, validate } from './validate.js';
