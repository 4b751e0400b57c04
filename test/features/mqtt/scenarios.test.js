import { after, before, describe } from 'node:test';
import { needsMosquitto, startMosquitto } from '../../support/mosquitto.js';
import { scenarios } from './scenarios.js';
import { sharedBroker } from './support.js';

const VERSIONS = { 3: 'MQTT 3.1', 4: 'MQTT 3.1.1', 5: 'MQTT 5' };

function inEachVersion(server) {
  for (const [level, name] of Object.entries(VERSIONS))
    describe(name, () => scenarios(server, Number(level)));
}

describe('one set of scenarios', { concurrency: true }, () => {
  describe('Verticle, on two threads', () => inEachVersion(sharedBroker()));

  describe('Mosquitto', needsMosquitto(), () => {
    const server = {};
    before(async () => Object.assign(server, await startMosquitto()));
    after(() => server.stop());
    inEachVersion(server);
  });
});
