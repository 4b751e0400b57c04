import { createServer } from 'node:net';

const server = createServer({ noDelay: true }, (socket) => {
  socket.on('error', () => undefined).pipe(socket);
});
server.listen(0, '127.0.0.1', () => {
  console.log(`Listening on tcp://127.0.0.1:${server.address().port}`);
});
