import { join } from 'node:path';
import { certificates } from './certificates.js';
import { tempFolder } from './files.js';
import { findCommand, needsCommand } from './needs.js';
import { freePort, start } from './processes.js';

export const needsNginx = () => needsCommand('nginx', 'nginx-light');

/**
 * One nginx process on loopback, until `stop()` or the end of the test `t`. `directives` go in its
 * `server` block. It answers at `url`, and at `secureUrl` with the server's `certificates()`.
 */
export async function startNginx(t, directives) {
  const [port, securePort] = [await freePort(), await freePort()];
  const { serverCert, serverKey } = certificates().files;
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const folder = tempFolder({
    'nginx.conf': `
      daemon off;
      master_process off;
      pid nginx.pid;
      error_log stderr notice;
      events { worker_connections 4096; }
      http {
        access_log off;
        ${temporary.map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
        server {
          listen 127.0.0.1:${port};
          listen 127.0.0.1:${securePort} ssl;
          ssl_protocols TLSv1.2 TLSv1.3;
          ssl_certificate ${serverCert};
          ssl_certificate_key ${serverKey};
          ${directives}
        }
      }`,
  });
  const flags = ['-p', folder, '-c', join(folder, 'nginx.conf'), '-e', 'stderr'];
  const server = start(t, findCommand('nginx') ?? 'nginx', flags);
  // It prints its limits once its ports are open.
  await server.printed(/RLIMIT_NOFILE/);
  return {
    url: `http://127.0.0.1:${port}`,
    secureUrl: `https://127.0.0.1:${securePort}`,
    pid: server.child.pid,
    stop: () => server.stop('SIGKILL'),
  };
}
