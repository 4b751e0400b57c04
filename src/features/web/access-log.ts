import { randomUUID } from 'node:crypto';
import { optionsCheck } from '../../base/errors/index.js';
import type { AnyContext, LogLevel } from '../../core/runtime/index.js';
import type { Request } from '../../io/http/index.js';
import type { Middleware } from './middleware.js';

export interface AccessLogOptions {
  /** Default `info`. */
  level?: Exclude<LogLevel, 'silent'>;
  /** Where a caller's request id is read, and where the id is sent back. Default `x-request-id`. */
  idHeader?: string;
  /** Requests to leave out of the log, such as health checks. They still get an id. */
  skip?: (req: Request) => boolean;
}

const checkOptions = optionsCheck<AccessLogOptions>('accessLog', {
  level: true,
  idHeader: true,
  skip: true,
});

const WELL_FORMED_ID = /^[\w.:=+/-]{1,128}$/;

/** Sets `req.id`, and logs each request once it is over. The query is left out: it may hold secrets. */
export function accessLog(ctx: AnyContext, options: AccessLogOptions = {}): Middleware {
  checkOptions(options, ctx);
  const { level = 'info', idHeader = 'x-request-id', skip } = options;
  return (req, res, next) => {
    const given = req.header(idHeader);
    req.id ??= given !== undefined && WELL_FORMED_ID.test(given) ? given : randomUUID();
    res.header(idHeader, req.id);
    if (skip?.(req)) return next();
    // A socket that has closed no longer knows its peer.
    const { method, path, remoteAddress } = req;
    const start = performance.now();
    res.onDone((complete) => {
      const status = complete || res.headersSent ? res.statusCode : undefined;
      const duration = Math.round((performance.now() - start) * 10) / 10;
      const { id: requestId, route, user } = req;
      ctx.log[level](
        {
          requestId,
          method,
          path,
          route,
          status,
          duration,
          complete,
          remoteAddress,
          user: user?.id,
        },
        '%s %s %s',
        method,
        path,
        complete ? status : 'broken off',
      );
    });
    return next();
  };
}
