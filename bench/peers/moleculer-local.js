import { ServiceBroker } from 'moleculer';
import { measureOnRequest, roundTrips } from '../support/round-trips.js';

const broker = new ServiceBroker({ logger: false, nodeID: 'bench' });
broker.createService({ name: 'bench', actions: { echo: (ctx) => ctx.params } });
await broker.start();
await measureOnRequest((load) => roundTrips((item) => broker.call('bench.echo', item), load));
