export { type BearerOptions, bearerAuth, type TokenVerifier } from './bearer.js';
export {
  type BrowserLogin,
  type BrowserLoginOptions,
  browserLogin,
} from './browser/browser-login.js';
export type { Claims } from './claims.js';
export { OAuthError } from './errors.js';
export {
  type ApiKeyCheck,
  type AttemptOptions,
  limitAttempts,
  type PasswordCheck,
} from './local/attempts.js';
export { type FormLogin, type FormLoginOptions, formLogin } from './local/form-login.js';
export {
  type ApiKeyOptions,
  apiKeyAuth,
  type BasicOptions,
  basicAuth,
} from './local/header-auth.js';
export { createJwtIssuer, type JwtIssuer, type JwtIssuerOptions } from './local/jwt-issuer.js';
export { hashPassword, verifyPassword } from './local/passwords.js';
export { openUserTable, type UserTable } from './local/user-table.js';
export { onLoginEnd } from './login-end.js';
export { mqttAuth } from './mqtt.js';
export type { TokenType } from './oauth/client.js';
export { createProvider, discover, type PresetOptions } from './oauth/create.js';
export { googleServiceAccount, type ServiceAccount } from './oauth/google.js';
export { keycloak } from './oauth/keycloak.js';
export type { ProviderOptions, Quirks } from './oauth/options.js';
export { type PresetName, presets } from './oauth/presets.js';
export type { AssertionOptions, PendingLogin, Provider } from './oauth/provider.js';
export type { GrantOptions, Token, TokenData } from './oauth/token.js';
export { authorize, denyUnlisted, type Rule, requires } from './rules.js';
