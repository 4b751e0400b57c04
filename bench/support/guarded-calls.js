// The load of the breaker benchmark, the same for each contender.
import { measureOnRequest, roundTrips } from './round-trips.js';

/** The guarded work, which costs next to nothing. */
export const echo = async (item) => item;

/** Reports calls per CPU second, which other work on the machine disturbs least. */
export function measureCalls(call) {
  return measureOnRequest(async (load) => {
    const [began, before] = [performance.now(), process.cpuUsage()];
    const calls = ((await roundTrips(call, load)) * (performance.now() - began)) / 1000;
    const { user, system } = process.cpuUsage(before);
    return calls / ((user + system) / 1e6);
  });
}
