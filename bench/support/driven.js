/** Warms up a process that runs `measureOnRequest`, and gives a function that has it measure one round. */
export async function driven(bench, started, inFlight, warmUpSeconds) {
  let rounds = 0;
  const measure = async (seconds = bench.seconds) => {
    started.child.stdin.write(`${inFlight} ${seconds}\n`);
    return Number((await started.printed(/rate ([\d.]+)\n/, ++rounds))[1]);
  };
  await measure(warmUpSeconds);
  return measure;
}
