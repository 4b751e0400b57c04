function crunch(body) {
  let sum = 0;
  for (let n = 0; n < 200_000; n++) sum = Math.imul(sum, 31) ^ n;
  return { ...body, sum };
}

export default ({ bus, config }) => {
  bus.consumer('echo', config.cpuBound ? ({ body }) => crunch(body) : ({ body }) => body);
};
