// A long run of the framing comparison: npm run fuzz -- [runs] [seed]
import fc from 'fast-check';
import { compareFraming, mutatedStreams } from './framing.js';
import { compareReply, mutatedReplies } from './reply-framing.js';

const [numRuns = 100_000, seed = Date.now() % 2 ** 31] = process.argv.slice(2).map(Number);
console.log(`${numRuns} streams from the seed ${seed}`);
await fc.assert(
  fc.asyncProperty(mutatedStreams, async (stream) => void (await compareFraming(stream))),
  { numRuns, seed },
);
console.log('Every stream was framed as node:http frames it.');
await fc.assert(
  fc.asyncProperty(mutatedReplies, async (reply) => void (await compareReply(reply))),
  { numRuns, seed },
);
console.log('Every reply that the client accepts was read as node:http reads it.');
