import { describe } from 'node:test';
import { busBehaviour } from '../../core/bus/behaviour.js';
import { sharedBehaviour } from '../../core/shared/behaviour.js';
import { needsNats, otherNode } from '../../support/nats.js';

describe('a cluster', needsNats(), () => {
  busBehaviour('between two processes', otherNode);
  sharedBehaviour('between two processes', otherNode);
});
