import { after, before, describe } from 'node:test';
import { createTestKit } from 'verticle/testing';
import { accountsBehaviour } from './behaviour.js';

describe('the accounts example on its embedded provider', () => {
  let kit;
  let app;
  before(async () => {
    kit = await createTestKit();
    app = await kit.deploy(new URL('./main.ts', import.meta.url));
  });
  after(() => kit.close());

  accountsBehaviour(() => app.url, { confirmsLogout: true });
});
