// Usage: moleculer-nats.js consumer|caller URL
import { ServiceBroker } from 'moleculer';
import { measureOnRequest, roundTrips } from '../support/round-trips.js';

const [role, transporter] = process.argv.slice(2);
const broker = new ServiceBroker({ logger: false, nodeID: role, transporter });
if (role === 'consumer')
  broker.createService({ name: 'bench', actions: { echo: (ctx) => ctx.params } });
await broker.start();
await broker.waitForServices('bench', 0, 50);
console.log('ready');
await measureOnRequest((load) => roundTrips((item) => broker.call('bench.echo', item), load));
