const audience = (client) => ({
  name: `audience ${client}`,
  protocol: 'openid-connect',
  protocolMapper: 'oidc-audience-mapper',
  config: { 'included.client.audience': client, 'access.token.claim': 'true' },
});

const groups = {
  name: 'groups',
  protocol: 'openid-connect',
  protocolMapper: 'oidc-group-membership-mapper',
  config: { 'claim.name': 'groups', 'full.path': 'false', 'access.token.claim': 'true' },
};

const user = (username, rights) => ({
  username,
  enabled: true,
  firstName: 'Test',
  lastName: username,
  email: `${username}@example.com`,
  credentials: [{ type: 'password', value: username }],
  ...rights,
});

/** Only the role add-user may CREATE a USER, and nobody may DELETE one. */
const authorizationSettings = {
  policyEnforcementMode: 'ENFORCING',
  scopes: [{ name: 'CREATE' }, { name: 'DELETE' }],
  resources: [{ name: 'USER', scopes: [{ name: 'CREATE' }, { name: 'DELETE' }] }],
  policies: [
    { name: 'adders', type: 'role', config: { roles: '[{"id":"add-user","required":true}]' } },
    {
      name: 'create users',
      type: 'scope',
      config: { resources: '["USER"]', scopes: '["CREATE"]', applyPolicies: '["adders"]' },
    },
  ],
};

/** `partnerKey` signs the assertions of the JWT bearer grant. */
export const testRealm = (realm, partnerKey) => ({
  realm,
  enabled: true,
  roles: {
    realm: [{ name: 'add-user' }],
    client: { api: [{ name: 'print' }], finance: [{ name: 'year-report' }] },
  },
  groups: [{ name: 'staff' }],
  users: [
    user('manager', {
      realmRoles: ['add-user'],
      clientRoles: { api: ['print'], finance: ['year-report'] },
      groups: ['/staff'],
      federatedIdentities: [{ identityProvider: 'partner', userId: 'm-1', userName: 'manager' }],
    }),
    user('clerk', { clientRoles: { api: ['print'] } }),
    user('director', { realmRoles: ['add-user'] }),
    user('guest'),
  ],
  identityProviders: [
    {
      alias: 'partner',
      providerId: 'jwt-authorization-grant',
      enabled: true,
      config: {
        issuer: 'https://partner.invalid',
        useJwksUrl: 'false',
        publicKeySignatureVerifier: partnerKey.publicKey.export({ type: 'spki', format: 'pem' }),
        publicKeySignatureVerifierKeyId: partnerKey.kid,
        jwtAuthorizationGrantEnabled: 'true',
        jwtAuthorizationGrantAllowedClockSkew: '5',
      },
    },
  ],
  clients: [
    {
      clientId: 'api',
      secret: 'api: 100% secret+',
      directAccessGrantsEnabled: true,
      serviceAccountsEnabled: true,
      authorizationServicesEnabled: true,
      authorizationSettings,
      redirectUris: ['http://127.0.0.1/back'],
      attributes: {
        'pkce.code.challenge.method': 'S256',
        'oauth2.jwt.authorization.grant.enabled': 'true',
        'oauth2.jwt.authorization.grant.idp': 'partner',
      },
      protocolMappers: [audience('api'), groups],
    },
    { clientId: 'finance', bearerOnly: true },
    {
      clientId: 'web',
      publicClient: true,
      directAccessGrantsEnabled: true,
      webOrigins: ['https://app.example'],
    },
  ],
});
