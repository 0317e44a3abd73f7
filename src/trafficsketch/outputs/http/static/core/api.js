// Asks the daemon, with its token if one was given. Addresses are relative, for a proxy's sake.

let token = sessionStorage.getItem("token");

export const hasToken = () => Boolean(token);

export function setToken(text) {
  // Anything but ASCII cannot go into a header, and is no token.
  token = text.trim().replace(/[^!-~]/g, "?");
  sessionStorage.setItem("token", token);
}

export function get(path, timeoutSeconds, headers = {}) {
  const authorization = token ? { Authorization: `Bearer ${token}` } : {};
  return fetch(path, {
    headers: { ...headers, ...authorization },
    signal: AbortSignal.timeout(1000 * timeoutSeconds),
  });
}

// A list becomes a repeated parameter, and what is null or undefined is left out.
export function asQuery(parameters) {
  const query = new URLSearchParams();
  for (const [name, values] of Object.entries(parameters)) {
    for (const value of [values ?? []].flat()) query.append(name, value);
  }
  return query.toString();
}
