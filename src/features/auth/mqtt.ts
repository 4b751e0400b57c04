import { httpErrorOf, invalidArgument } from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { TokenVerifier } from './bearer.js';
import {
  type AttemptOptions,
  checkAttemptOptions,
  limitAttempts,
  type Origin,
  type PasswordCheck,
} from './local/attempts.js';

interface Login extends Origin {
  readonly username: string | undefined;
  readonly password: string | undefined;
}

/** MQTT's reason codes, by HTTP status: bad name or password, server unavailable, rate exceeded. */
const REASONS: Record<number, number> = { 400: 0x86, 401: 0x86, 503: 0x88, 429: 0x9f };

/** The `authenticate` hook of an MQTT broker. With a provider or JWT issuer, the password is the token. */
export function mqttAuth(
  ctx: AnyContext,
  check: TokenVerifier | PasswordCheck,
  options?: AttemptOptions,
): (login: Login) => Promise<User | number> {
  checkAttemptOptions(options);
  if (typeof check !== 'function' && typeof check?.verify !== 'function') {
    throw invalidArgument(
      'mqttAuth takes a provider, a JWT issuer or a function. Is an await missing?',
    );
  }
  const logIn =
    typeof check === 'function'
      ? limitAttempts(ctx, check, options)
      : (_name: unknown, token = '') => check.verify(token);
  return (login) =>
    logIn(login.username, login.password, login).catch(
      (error) => REASONS[httpErrorOf(error)?.status ?? 0] ?? Promise.reject(error),
    );
}
