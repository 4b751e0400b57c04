import { join } from 'node:path';
import { tempFolder } from './files.js';
import { findCommand, needsCommand } from './needs.js';
import { freePort, start } from './processes.js';

export const needsMosquitto = () => needsCommand('mosquitto');
export const needsMosquittoClients = () => needsCommand('mosquitto_pub', 'mosquitto-clients');

/** The command line of a Mosquitto that listens on loopback alone. */
export async function mosquittoCommand(config = '') {
  const port = await freePort();
  const text = `listener ${port} 127.0.0.1\nallow_anonymous true\npersistence false\n${config}\n`;
  const file = join(tempFolder({ 'mosquitto.conf': text }), 'mosquitto.conf');
  return { port, command: findCommand('mosquitto'), args: ['-c', file] };
}

export async function startMosquitto(t) {
  const { port, command, args } = await mosquittoCommand();
  const started = start(t, command, args);
  await started.printed(/running/);
  return { port, stop: started.stop };
}

/** Runs `mosquitto_pub` or `mosquitto_sub`, which would otherwise read options from the user's home. */
export function mosquitto(t, tool, port, ...args) {
  const line = ['-oL', `mosquitto_${tool}`, '-h', '127.0.0.1', '-p', `${port}`, ...args];
  return start(t, 'stdbuf', line, { env: { XDG_CONFIG_HOME: tempFolder() } });
}
