// Usage: nats-request.js consumer|caller URL
import { connect } from '@nats-io/transport-node';
import { measureOnRequest, roundTrips } from '../support/round-trips.js';

const [role, servers] = process.argv.slice(2);
// The client's own advice for many requests: it then makes no stack trace for each.
const nats = await connect({ servers, noAsyncTraces: true });
if (role === 'consumer') {
  nats.subscribe('echo', {
    callback: (_, message) => void message.respond(JSON.stringify(message.json())),
  });
}
await nats.flush();
console.log('ready');
const call = async (item) =>
  (await nats.request('echo', JSON.stringify(item), { timeout: 30_000 })).json();
await measureOnRequest((load) => roundTrips(call, load));
