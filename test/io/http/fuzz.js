// Long runs of the property tests of HTTP/1: npm run fuzz -- [runs] [seed]
import { test } from 'node:test';
import fc from 'fast-check';
import { conversations, converser } from './conversations.js';
import { compareFraming, mutatedStreams } from './framing.js';
import { compareReply, mutatedReplies } from './reply-framing.js';

const [numRuns = 100_000, seed = Date.now() % 2 ** 31] = process.argv.slice(2).map(Number);
const fewer = Math.ceil(numRuns / 50);

test(`${numRuns} streams from the seed ${seed} are framed as node:http frames them`, () =>
  fc.assert(
    fc.asyncProperty(mutatedStreams, async (stream) => void (await compareFraming(stream))),
    { numRuns, seed },
  ));

test(`${fewer} connections are answered in order, and end, on both engines`, async (t) =>
  fc.assert(fc.asyncProperty(conversations, await converser(t)), {
    numRuns: fewer,
    seed,
    timeout: 20_000,
  }));

test(`of ${numRuns} replies, those that the client accepts are read as node:http reads them`, () =>
  fc.assert(
    fc.asyncProperty(mutatedReplies, async (reply) => void (await compareReply(reply))),
    { numRuns, seed },
  ));
