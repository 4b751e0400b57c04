import { HttpError, httpErrorOf, messageOf, VerticleError } from '../../base/errors/index.js';

/** What a provider refused. `reason` is its own word for it, such as `invalid_grant`. */
export class OAuthError extends HttpError {
  override name: string = 'OAuthError';
  readonly reason: string;

  constructor(status: number, reason: string, description?: string) {
    const why = description ? `${reason} (${description})` : reason;
    super(status, `The identity provider refused: ${why}`, {
      code: 'OAUTH_REFUSED',
      ...(status === 401 && { headers: { 'www-authenticate': 'Bearer' } }),
    });
    this.reason = reason;
  }
}

export function loginRequired(
  challenge = 'Bearer',
  why = 'this request has no credentials',
): HttpError {
  return new HttpError(401, `Log in first: ${why}.`, {
    code: 'LOGIN_REQUIRED',
    headers: { 'www-authenticate': challenge },
  });
}

export function wrongScheme(challenge: string): HttpError {
  const [scheme] = challenge.split(' ');
  return loginRequired(challenge, `Authorization must be "${scheme}", a space and the credentials`);
}

/** `why` goes into a header, so it never holds anything that the token says. */
export function invalidToken(why: string): HttpError {
  return new HttpError(401, `The token ${why}.`, {
    code: 'INVALID_TOKEN',
    headers: {
      'www-authenticate': `Bearer error="invalid_token", error_description="The token ${why}"`,
    },
  });
}

/** The client learns only that the provider is away. `detail` may name internal addresses. */
export function providerUnavailable(detail: string): HttpError {
  return new HttpError(503, 'The identity provider is unavailable. Try again shortly.', {
    code: 'PROVIDER_UNAVAILABLE',
    headers: { 'retry-after': '5' },
    cause: new Error(detail),
  });
}

export function isUnavailable(error: unknown): error is HttpError & { cause: Error } {
  return error instanceof HttpError && error.code === 'PROVIDER_UNAVAILABLE';
}

/** Why a request to the provider failed, in words that are not for a client. */
export function detailOf(error: unknown): string {
  return messageOf(isUnavailable(error) ? error.cause : error);
}

export function badReply(message: string): HttpError {
  return new HttpError(502, message, { code: 'BAD_PROVIDER_REPLY' });
}

export function unsupported(message: string): VerticleError {
  return new VerticleError('AUTH_UNSUPPORTED', message);
}

export function isUnauthorized(error: unknown): boolean {
  return httpErrorOf(error)?.status === 401;
}
