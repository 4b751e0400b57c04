import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './files.js';

const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes'];

/** A new certificate authority, in a temporary folder. Each result has PEM text, and `keyFile` and `certFile`. */
export function authority(name = 'Test CA') {
  const folder = tempFolder();
  let count = 0;
  const make = (subject, args) => {
    const [keyFile, certFile] = ['key', 'crt'].map((kind) => join(folder, `${count}.${kind}`));
    count++;
    const output = ['-subj', `/CN=${subject}`, '-days', '2', '-keyout', keyFile, '-out', certFile];
    execFileSync('openssl', ['req', '-x509', ...NEW_KEY, ...output, ...args], { stdio: 'pipe' });
    const [key, cert] = [keyFile, certFile].map((file) => readFileSync(file, 'utf8'));
    return { key, cert, keyFile, certFile };
  };
  const root = make(name, []);
  const issue = (subject, altNames = `DNS:${subject}`) =>
    make(subject, [
      ...['-CA', root.certFile, '-CAkey', root.keyFile],
      ...['-addext', 'basicConstraints=CA:FALSE', '-addext', `subjectAltName=${altNames}`],
    ]);
  return { ...root, folder, issue };
}

let made;

/**
 * `server` (for localhost and 127.0.0.1) and `client` (CN=client) are `{ key, cert }`, ready for a
 * `tls` option, and `ca` has signed both. `files` has their paths, for other programs.
 */
export function certificates() {
  if (made) return made;
  const root = authority();
  const server = root.issue('localhost', 'DNS:localhost,IP:127.0.0.1');
  const client = root.issue('client');
  made = {
    ca: root.cert,
    server: { key: server.key, cert: server.cert },
    client: { key: client.key, cert: client.cert },
    files: {
      ca: root.certFile,
      serverKey: server.keyFile,
      serverCert: server.certFile,
      clientKey: client.keyFile,
      clientCert: client.certFile,
    },
    issue: root.issue,
  };
  return made;
}
