import { optionsCheck } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { createProvider } from './create.js';
import { HeldTokens } from './held-tokens.js';
import type { ProviderOptions } from './options.js';
import { badSettings, readSettings, type SettingsSource } from './settings-file.js';
import type { Token } from './token.js';

export interface ServiceAccount {
  /** Kept and renewed before its end. `subject` is a user to act for, by domain-wide delegation. */
  token(options: { scopes: readonly string[]; subject?: string }): Promise<Token>;
}

const checkOptions = optionsCheck<Parameters<ServiceAccount['token']>[0]>(
  'token',
  { scopes: true, subject: true },
  { protects: true },
);

const WHAT = 'The service-account key';
const LIFETIME_SECONDS = 3600;

/** The JWT bearer grant, from the key file of a Google service account. */
export async function googleServiceAccount(
  ctx: AnyContext,
  source: SettingsSource,
  options: ProviderOptions = {},
): Promise<ServiceAccount> {
  const { client_email, private_key, private_key_id, token_uri } = await readSettings(WHAT, source);
  if (typeof client_email !== 'string' || typeof private_key !== 'string') {
    throw badSettings(WHAT, 'needs "client_email" and "private_key"');
  }
  const tokenUrl = token_uri as string | undefined;
  const provider = createProvider(ctx, { preset: 'google', tokenUrl, ...options });
  const held = new HeldTokens();
  return {
    token: (wanted) => {
      checkOptions(wanted);
      const { scopes, subject } = wanted;
      return held.get(JSON.stringify([scopes, subject]), () => {
        const iat = Math.floor(Date.now() / 1000);
        const exp = iat + LIFETIME_SECONDS;
        return provider.jwtBearer({
          privateKey: private_key,
          keyId: private_key_id as string | undefined,
          scopes,
          claims: { iss: client_email, sub: subject, scope: scopes.join(' '), iat, exp },
        });
      });
    },
  };
}
