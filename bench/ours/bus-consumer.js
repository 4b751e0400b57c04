function crunch(body) {
  let sum = 0;
  for (let n = 0; n < 200_000; n++) sum = (sum * 31 + n) | 0;
  return { ...body, sum };
}

export default ({ bus, config }) => {
  bus.consumer('echo', config.cpuBound ? ({ body }) => crunch(body) : ({ body }) => body);
};
