export interface Failure {
  message: string;
  fields?: Record<string, string>;
}

export interface Answer<Body> {
  /** 0 if no reply came. */
  status: number;
  body: (Body & { error?: undefined }) | { error: Failure };
}

/** Never rejects: what is no JSON reply becomes a failure of the server's own shape. */
export async function request<Body>(url: string, init: RequestInit): Promise<Answer<Body>> {
  let status = 0;
  try {
    const headers = new Headers(init.headers);
    if (init.body !== undefined) headers.set('content-type', 'application/json');
    const response = await fetch(url, { ...init, headers });
    status = response.status;
    return { status, body: await response.json() };
  } catch (error) {
    return { status, body: { error: { message: `No answer: ${(error as Error).message}` } } };
  }
}
