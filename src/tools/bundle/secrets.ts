import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';

const SECRET_NAME =
  /^\.(?!well-known$)|\.env$|^(?:secrets?|credentials?)(?:\.(?:json|ya?ml|conf|properties|txt))?$|\.(?:key|p12|pfx|jks|keystore|creds|nk)$/i;
const DATABASE = /\.(?:db|sqlite3?)(?:-(?:wal|shm|journal))?$/i;
const PRIVATE_KEY = /-----BEGIN [A-Z ]*PRIVATE KEY-----(?:\s|\\[nr])+[\w+/:-]{8}/;
const MAX_KEY_FILE_BYTES = 64 * 1024;

/** Why a file or folder should not travel with the code, if there is a reason. */
export function reasonToWithhold(path: string): string | undefined {
  if (SECRET_NAME.test(basename(path))) return 'it may hold a secret';
  if (DATABASE.test(path)) return 'it is a database';
  const stats = statSync(path);
  const isSmallFile = stats.isFile() && stats.size <= MAX_KEY_FILE_BYTES;
  if (isSmallFile && PRIVATE_KEY.test(readFileSync(path, 'latin1')))
    return 'it holds a private key';
  return undefined;
}
