import { describe } from 'node:test';
import { busBehaviour } from '../bus/behaviour.js';
import { sharedBehaviour } from '../shared/behaviour.js';
import { needsNats, otherNode } from '../support/nats.js';

describe('a cluster', needsNats(), () => {
  busBehaviour('between two processes', otherNode);
  sharedBehaviour('between two processes', otherNode);
});
