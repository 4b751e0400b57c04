import { join } from 'node:path';
import { after, before, describe } from 'node:test';
import { tempFolder } from './files.js';
import { needsPostgres, startPostgres } from './postgres.js';

/** Declares `suite(newUrl, kind)` for each database. `newUrl()` resolves to the URL of an empty one. */
export function onEachDatabase(suite) {
  describe('on SQLite', () => suite(async () => `sqlite:${join(tempFolder(), 'a.db')}`, 'sqlite'));
  describe('on PostgreSQL', needsPostgres(), () => {
    let server;
    before(async () => {
      server = await startPostgres();
    });
    suite(() => server.createDatabase(), 'postgres');
    after(() => server.stop());
  });
}
