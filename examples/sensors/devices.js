// Three pretend devices, which warm up until their fan is on: node examples/sensors/devices.js [port]
import { connect } from 'mqtt';

const port = Number(process.argv[2] ?? 1883);

for (const [device, warm] of Object.entries({ greenhouse: 31, 'server-room': 27, attic: 24 })) {
  const client = connect({ host: '127.0.0.1', port, clientId: device, queueQoSZero: false });
  const state = { celsius: warm - 5, fan: false };
  client.on('error', (error) => console.error(`${device}: ${error.message}`));
  client.subscribe(`sensors/${device}/command`, { qos: 1 });
  client.on('message', (_topic, payload) => {
    state.fan = JSON.parse(payload).fan;
  });
  setInterval(() => {
    state.celsius += ((state.fan ? 17 : warm) - state.celsius) * 0.04 + (Math.random() - 0.5) * 0.3;
    client.publish(`sensors/${device}/reading`, JSON.stringify(state), () => {});
  }, 500);
}
