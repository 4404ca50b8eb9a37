// The page's link to the station: the latest state, how old it is, and Return home.

export const STALE_S = 3;
export const LOST_S = 6;
const ASK_MS = 250;
const RECONNECT_MS = 1000;
const GIVE_UP_MS = 5000;

export class Link {
  state = null;
  isRefused = false; // the station was started again, with another token
  presses = []; // of Return home, until the station says that it has them
  #askedMs = -Infinity; // of the state in hand: it is at most this old, however long it travelled
  #askingMs = 0;
  #socket = null;
  #waiting = [];

  constructor(onState) {
    this.onState = onState;
    this.#connect();
    setInterval(() => this.#tend(), RECONNECT_MS);
  }

  get ageS() {
    return (performance.now() - this.#askedMs) / 1000;
  }

  // `namespace` is null for all vehicles.
  returnHome(namespace) {
    const press = { press: `${Date.now()}-${Math.random()}`, namespace };
    this.presses.push({ ...press, atMs: performance.now() });
    this.#send(JSON.stringify(press));
    post("home", press).catch(() => {}); // in case the socket is dead, and does not know it yet
  }

  // Resolves once a state has come that was asked for after this call.
  fresh() {
    return new Promise((resolve) => this.#waiting.push({ afterMs: performance.now(), resolve }));
  }

  #connect() {
    const socket = new WebSocket(new URL("live", location).href.replace(/^http/, "ws"));
    [this.#socket, this.#askingMs] = [socket, performance.now()];
    socket.onopen = () => this.#ask(socket);
    socket.onmessage = (event) => {
      [this.state, this.#askedMs, this.isRefused] = [JSON.parse(event.data), this.#askingMs, false];
      this.#askingMs = Infinity;
      setTimeout(() => this.#ask(socket), ASK_MS);
      this.presses = this.presses.filter(({ press }) => !this.state.presses.includes(press));
      this.#waiting = this.#waiting.filter(({ afterMs, resolve }) => afterMs > this.#askedMs || resolve());
      this.onState();
    };
  }

  #ask(socket) {
    if (socket !== this.#socket) return;
    this.#askingMs = performance.now();
    for (const { press, namespace } of this.presses) this.#send(JSON.stringify({ press, namespace }));
    this.#send("");
  }

  #send(text) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(text);
  }

  #tend() {
    const socket = this.#socket;
    if (socket.readyState < WebSocket.CLOSING && performance.now() - this.#askingMs < GIVE_UP_MS) return;
    socket.onopen = socket.onmessage = null;
    socket.close();
    this.#connect();
    const probe = fetch("state", { method: "HEAD", signal: AbortSignal.timeout?.(RECONNECT_MS) });
    probe.then(({ status }) => (this.isRefused = status === 403)).catch(() => {});
  }
}

// The response, or an error with the station's own words.
export async function request(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("The station did not answer.");
  });
  if (response.ok) return response;
  const text = await response.text();
  throw new Error(response.headers.get("Content-Type")?.includes("json") ? JSON.parse(text).error : text);
}

export async function post(path, body = {}) {
  const response = await request(path, { method: "POST", body: JSON.stringify(body) });
  return (await response.json()).answer;
}
