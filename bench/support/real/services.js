// The servers behind the suite `real`. They share the load's core. Each gives the variables by which
// a contender finds it.
import { execFileSync } from 'node:child_process';
import pg from 'pg';
import { certificates } from '../../../test/support/certificates.js';
import { startNginx } from '../../../test/support/nginx.js';
import { startPostgres } from '../../../test/support/postgres.js';
import { LOAD_CORE } from '../bench.js';
import { familyCpuSecondsOf, parentOf } from '../proc.js';
import { items, notes, quote } from './routes.js';

const pin = (pid) => execFileSync('taskset', ['-pc', LOAD_CORE, `${pid}`]);

async function postgres() {
  const server = await startPostgres();
  const client = new pg.Client(server.url);
  await client.connect();
  const first = async (text) => (await client.query(text)).rows[0];
  const pid = parentOf((await first('select pg_backend_pid() as pid')).pid);
  const { rows: children } = await client.query('select pid from pg_stat_activity');
  for (const member of [{ pid }, ...children]) pin(member.pid);

  await client.query(`
    create table item (id integer primary key, name text not null, price integer not null);
    create table note (id integer primary key, text text not null);
    create table stock (id integer primary key, price integer not null, sold integer not null)`);
  for (const [table, rows] of Object.entries({ item: items, note: notes })) {
    const fill = `insert into ${table} select * from json_populate_recordset(null::${table}, $1)`;
    await client.query(fill, [JSON.stringify(rows)]);
  }
  await client.query('insert into stock select id, price, 0 from item');
  await client.query('vacuum analyze');
  return {
    env: { DATABASE_URL: server.url },
    cpuSeconds: () => familyCpuSecondsOf(pid),
    sold: async () => Number((await first('select sum(sold) from stock')).sum),
    stop: () => client.end().then(server.stop),
  };
}

async function nginx() {
  const server = await startNginx(
    undefined,
    `keepalive_requests 1000000000;
     default_type application/json;
     location = /quote { return 200 '${JSON.stringify(quote)}'; }`,
  );
  pin(server.pid);
  return {
    env: {
      QUOTES_URL: server.url,
      SECURE_QUOTES_URL: server.secureUrl,
      QUOTES_CA: certificates().files.ca,
    },
    stop: server.stop,
  };
}

export const services = { postgres, nginx };
