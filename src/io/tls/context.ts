import { createPrivateKey, type KeyObject } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { invalidArgument, messageOf } from '../../base/errors/index.js';
import { checkKeyStore, checkTrustStore, type TlsIdentity, type TlsOptions } from './options.js';
import { certificatesIn, type Loaded, load, pemText, unusable, wrongPassword } from './sources.js';
import { isPkcs12, type KeyPair, keyPairIn, trustedIn } from './stores.js';

/** Node's options for one identity, tried out, so that a fault shows at start. */
export async function contextOptions(
  name: string,
  identity: TlsIdentity,
  shared: SecureContextOptions,
): Promise<SecureContextOptions> {
  const options = { ...shared, ...(await loadIdentity(name, identity)) };
  try {
    createSecureContext(options);
  } catch (cause) {
    throw unusable({ label: name }, messageOf(cause), cause);
  }
  return options;
}

/** What holds for every identity of a server or client. */
export async function sharedOptions(tls: TlsOptions): Promise<SecureContextOptions> {
  const { ca, trustStore, minVersion = 'TLSv1.2', ciphers } = tls;
  const trusted: string[] = [];
  for (const source of ca === undefined ? [] : [ca].flat()) {
    trusted.push(...certificatesIn(await load('tls.ca', source)).map(String));
  }
  if (trustStore !== undefined) {
    checkTrustStore(trustStore);
    const loaded = await load('tls.trustStore.file', trustStore.file);
    trusted.push(...(await trustedIn(loaded, passwordText(trustStore.password))));
  }
  const replacesPublic = ca !== undefined || trustStore !== undefined;
  return { minVersion, ...(ciphers && { ciphers }), ...(replacesPublic && { ca: trusted }) };
}

async function loadIdentity(name: string, identity: TlsIdentity): Promise<SecureContextOptions> {
  const { key, cert, pfx, keyStore } = identity;
  const passphrase = passwordText(identity.passphrase);
  if ([key ?? cert, pfx, keyStore].filter((way) => way !== undefined).length > 1) {
    throw invalidArgument(`${name} takes only one of: key with cert, pfx, keyStore.`);
  }
  if (pfx !== undefined) return loadPfx(await load(`${name}.pfx`, pfx), passphrase);
  if (keyStore !== undefined) {
    checkKeyStore(keyStore);
    const loaded = await load(`${name}.keyStore.file`, keyStore.file);
    const password = passwordText(keyStore.password);
    const keyPassword = passwordText(keyStore.keyPassword);
    return keyPairIn(loaded, { alias: keyStore.alias, password, keyPassword }, 'password');
  }
  if (key === undefined && cert === undefined) return {};
  if (key === undefined || cert === undefined) {
    throw invalidArgument(`${name} needs both key and cert, or neither.`);
  }
  return loadPem(await load(`${name}.key`, key), await load(`${name}.cert`, cert), passphrase);
}

function loadPem(key: Loaded, cert: Loaded, passphrase: string | undefined): KeyPair {
  const chain = certificatesIn(cert);
  const text = pemText(key);
  let secret: KeyObject;
  try {
    secret = text
      ? createPrivateKey({ key: text, passphrase: passphrase ?? '' })
      : createPrivateKey({ key: key.bytes, format: 'der', type: 'pkcs8', passphrase });
  } catch (cause) {
    if (text?.includes('ENCRYPTED')) throw wrongPassword(key, 'passphrase', passphrase);
    throw unusable(key, 'it holds no private key in PEM or DER', cause);
  }
  if (!chain[0]?.checkPrivateKey(secret)) {
    throw unusable(key, `it is not the key of the first certificate in ${cert.label}`);
  }
  return { key: secret.export({ type: 'pkcs8', format: 'pem' }) as string, cert: chain.join('') };
}

async function loadPfx(
  loaded: Loaded,
  password: string | undefined,
): Promise<SecureContextOptions> {
  if (!isPkcs12(loaded)) throw unusable(loaded, 'it is not PKCS #12');
  // Not by Node first: it would also trust every authority in the file, and it refuses older ciphers.
  try {
    return await keyPairIn(loaded, { password }, 'passphrase');
  } catch (failure) {
    const options = { pfx: loaded.bytes, passphrase: password ?? '' };
    try {
      createSecureContext(options);
    } catch {
      throw failure;
    }
    return options;
  }
}

/** A password of digits may have come through a config file as a number. */
function passwordText(password: string | undefined): string | undefined {
  return password === undefined ? undefined : String(password);
}
