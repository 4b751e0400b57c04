import { roundTrips } from '../support/round-trips.js';

export default ({ bus }) => {
  bus.consumer('measure', ({ body }) => roundTrips((item) => bus.request('echo', item), body));
};
