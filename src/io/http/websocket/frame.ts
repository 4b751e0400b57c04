/** A server's whole frame in one buffer, which Node writes faster than the head and body that `ws` keeps apart. */
export function webSocketFrame(data: string | Uint8Array, binary = false): Buffer {
  const length = Buffer.byteLength(data);
  const start = length < 126 ? 2 : length < 65_536 ? 4 : 10;
  const bytes = Buffer.allocUnsafe(start + length);
  bytes[0] = binary ? 0x82 : 0x81;
  bytes[1] = start === 2 ? length : start === 4 ? 126 : 127;
  if (start === 4) bytes.writeUInt16BE(length, 2);
  else if (start === 10) bytes.writeBigUInt64BE(BigInt(length), 2);
  if (typeof data === 'string') bytes.write(data, start);
  else bytes.set(data, start);
  return bytes;
}
