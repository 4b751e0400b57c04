import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { SqliteFile } from '../../../io/sql/index.js';

/** "VMQT", which tells this file from other SQLite databases. */
const APPLICATION_ID = 0x564d5154;
const VERSION = 1;
/** How long to wait for a process that has the file and may be about to end. */
const BUSY_TIMEOUT = 3000;

const SESSION = 'clientId text not null references sessions on delete cascade';
const CONTENT =
  'topic text not null, properties blob not null, payload blob not null, qos integer not null, retain integer not null';

const TABLES = `
  create table sessions (clientId text primary key, owner text not null, expiry integer, offlineSince integer not null);
  create table subscriptions (${SESSION}, filter text not null, options text not null, primary key (clientId, filter));
  create table received (${SESSION}, packetId integer not null, primary key (clientId, packetId));
  create table messages (id integer primary key, ${CONTENT}, expiresAt integer not null);
  create table deliveries (
    id integer primary key, ${SESSION}, message integer not null, qos integer not null, retain integer not null,
    identifiers blob not null, share text not null, packetId integer not null, released integer not null);
  create index deliveries_of_session on deliveries (clientId);
  create index deliveries_of_message on deliveries (message);
  create trigger forget_message after delete on deliveries
    when not exists (select 1 from deliveries where message = old.message)
    begin delete from messages where id = old.message; end;
  create table retained (${CONTENT}, expiresAt integer not null, stamp integer not null, primary key (topic));
  create table wills (clientId text primary key, ${CONTENT}, expiry integer not null, delay integer not null, dueAt integer not null);
  pragma application_id = ${APPLICATION_ID};
  pragma user_version = ${VERSION};`;

/** Opens a store file for this process alone, and makes its tables if it is new. */
export function openStoreFile(path: string): SqliteFile {
  let file: SqliteFile | undefined;
  try {
    const opened = new SqliteFile(path, BUSY_TIMEOUT);
    file = opened;
    opened.exec('pragma locking_mode = exclusive');
    opened.transaction(() => prepare(opened));
    return opened;
  } catch (cause) {
    if (file) closeStoreFile(file);
    const locked = /locked/.test(messageOf(cause));
    const why = locked ? 'another broker has it open' : messageOf(cause);
    throw new VerticleError(
      'MQTT_BAD_STORE',
      `Cannot use ${path} as an MQTT store: ${why}. Name another file.`,
      { cause },
    );
  }
}

export function closeStoreFile(file: SqliteFile): void {
  try {
    // The lock goes with the next read, and otherwise only when libsql is collected.
    file.exec(
      'pragma busy_timeout = 0; pragma locking_mode = normal; select count(*) from sqlite_schema',
    );
    file.close();
  } catch (error) {
    if (!/locked/.test(messageOf(error))) throw error;
  }
}

function prepare(file: SqliteFile): void {
  const [found] = file.all<{ id: number; version: number; tables: number }>(
    `select application_id as id, user_version as version, (select count(*) from sqlite_schema) as tables
     from pragma_application_id, pragma_user_version`,
  );
  if (found?.tables === 0) file.exec(TABLES);
  else if (found?.id !== APPLICATION_ID) throw new Error('it is the database of something else');
  else if (found.version !== VERSION) {
    throw new Error(
      `it has format ${found.version}, and this version of Verticle reads format ${VERSION}`,
    );
  }
}
