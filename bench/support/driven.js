export const WARM_UP_SECONDS = 5;

/** Warms a process up, and gives a function that has it measure one round. */
export async function driven(bench, started, inFlight, warmUpSeconds = WARM_UP_SECONDS) {
  let rounds = 0;
  const measure = async (seconds = bench.seconds) => {
    started.child.stdin.write(`${inFlight} ${seconds}\n`);
    return Number((await started.printed(/rate ([\d.]+)\n/, ++rounds))[1]);
  };
  await measure(warmUpSeconds);
  return measure;
}
