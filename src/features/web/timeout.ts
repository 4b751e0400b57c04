import { Readable } from 'node:stream';
import { checkDuration } from '../../base/errors/index.js';
import { HttpError } from '../../io/http/index.js';
import type { Middleware } from './middleware.js';

/** Answers 503, and aborts `req.signal`, if the response has not begun after `ms`. */
export function timeout(ms: number): Middleware {
  if (checkDuration('A timeout', ms) === 0) return (_req, _res, next) => next();
  return (req, res, next) =>
    new Promise((resolve, reject) => {
      let late = false;
      const timer = setTimeout(() => {
        if (res.begun) return;
        late = true;
        const error = new HttpError(503, `There was no answer within ${ms} ms.`, {
          code: 'REQUEST_TIMEOUT',
        });
        reject(error);
        // Once the 503 is out, so that a handler that wakes up cannot answer in its place.
        res.beforeHead(() => queueMicrotask(() => req.exchange.abortSignal(error)));
      }, ms);
      res.onDone(() => clearTimeout(timer));
      next().then((result) => {
        clearTimeout(timer);
        if (late && result instanceof Readable) result.destroy();
        resolve(result);
      }, reject);
    });
}
